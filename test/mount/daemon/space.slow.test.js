// Mounts that fetch into a store which is smaller than their tree.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { noise } from '../../helpers/data.js';
import { mirrored, SERVE, withFuse } from '../../helpers/serving.js';

const disk = (size) => `${SERVE} mkdir disk; mount -t tmpfs -o size=${size} tmpfs disk`;
const UP = 'up --store disk/store --from objects';
/** A daemon spares the objects that were asked for within the last second. */
const OLD_ENOUGH = 'await_age disk/store 1.1';
/** Comes before `up`. Then `await_two KIND` waits for two more such lines from rounds.cjs, with a whole turn between. */
const WATCHED = `cp '${fileURLToPath(new URL('rounds.cjs', import.meta.url))}' .; wrapper='env NODE_OPTIONS=--require=./rounds.cjs'
  await_two() { : >rounds; until_true "[ \\$(grep -c $1 rounds) -ge 2 ]"; }`;
/** `read_all DIR` compares each file in turn. */
const READ_ALL =
  'read_all() { for file in $(cd tree; find . -type f); do cmp tree/$file $1/$file || return; done; }';

withFuse()('room is made for all the downloads that run at once', async (t) => {
  const { w } = await mirrored(t, 28, 500_000);
  await w.unshared(`${disk('6m')}; ${UP}
  (cd tree; find . -type f) | xargs -P 14 -I FILE cmp tree/FILE mnt/FILE; down`);
  t.notRegex(w.text('log'), /warning/);
});

for (const [where, script] of Object.entries({
  'has moved': 'mount --move mnt other; read_all other; down other',
  'lives on only as a bind mount': 'mount --bind mnt other; umount mnt; read_all other; down other',
  'lives on only in another mount namespace': `export -f read_all await_that until_true
    unshare --mount bash -ec 'touch copied; until_true "[ -e gone ]"; read_all mnt' & reader=$!
    until_true '[ -e copied ]'; umount mnt; touch gone; wait $reader; wait $daemon`,
  'has a store that has moved': 'mount --move disk other; read_all mnt; down; [ -z "$(ls disk)" ]',
}))
  withFuse()(`culling frees space for a mount that ${where}`, async (t) => {
    const { w } = await mirrored(t, 40, 100_000);
    await w.unshared(`${disk('2m')}; ${READ_ALL}; mkdir other; ${UP}\n${script}`);
    t.notRegex(w.text('log'), /warning/);
  });

withFuse()(
  'culling stops while a stacked overlay holds the space, and goes on when that has gone',
  async (t) => {
    const { w } = await mirrored(t, 80, 100_000);
    const kept = await w.unshared(`${disk('5m')}; ${READ_ALL}; mkdir top empty; ${UP}
  mount -t overlay -o lowerdir=mnt:empty overlay top
  for file in $(cd tree; find . -type f); do cat top/$file >/dev/null 2>&1 || true; done; count disk/store
  umount top; read_all mnt; down`);
    t.true(Number(kept) >= 40, `${kept} objects were kept`);
    t.regex(w.text('log'), /culling has stopped, because removing objects frees no space/);
  },
);

withFuse()('files that stay open do not stop the culling of the others', async (t) => {
  const { w } = await mirrored(t, 60, 100_000);
  await w.unshared(`${disk('3m')}; ${READ_ALL}; ${UP}
  (for file in mnt/d0/*; do exec {fd}<$file; done; read_all mnt); down`);
  t.notRegex(w.text('log'), /warning/);
});

withFuse()('culling goes on when only the open files are old enough to go', async (t) => {
  const { w } = await mirrored(t, 60, 100_000);
  await w.unshared(`${disk('3m')}; ${UP}
  (for file in mnt/d0/*; do exec {fd}<$file; done; ${OLD_ENOUGH}; cat mnt/d[1-9]/* | cmp - <(cat tree/d[1-9]/*)); down`);
  t.notRegex(w.text('log'), /warning/);
});

withFuse('strace')('open files do not stop the culling while two downloads end slowly', async (t) => {
  const { w } = await mirrored(t, 60, 100_000);
  await w.unshared(`${disk('3m')}; ${READ_ALL}; object() { find $PWD/objects -type f -size $((100000 + $1))c; }
  wrapper="strace -D -f --seccomp-bpf -qq -o trace -P $(object 7) -P $(object 16) -e trace=close -e inject=close:delay_enter=2100ms"
  ${UP}; (for file in mnt/d0/*; do exec {fd}<$file; done; read_all mnt); down`);
  t.regex(w.text('trace'), /DELAYED/);
  t.notRegex(w.text('log'), /warning/);
});

/** Adds the image `other`. `fetch` starts a fetch of it, as `$writer`, which never gets an answer. */
async function withStalledFetch(t, count, size) {
  const { w, mirror } = await mirrored(t, count, size);
  w.write('more/file', noise(1000));
  await w.sh('cfs build more other --store objects --verity off');
  mirror.meddle = () => true;
  const fetch = `cfs store fetch disk/store other --from ${mirror.url} --timeout 600 & writer=$!
  until_true 'ls disk/store/.cfs-tmp-*/owner.*.$writer.* &>/dev/null'`;
  return { w, fetch };
}

withFuse()('culling goes on as soon as a writer ends that left it only the open files', async (t) => {
  const { w, fetch } = await withStalledFetch(t, 60, 100_000);
  await w.unshared(`${disk('3m')}; ${READ_ALL}; ${UP}
  (for file in mnt/d0/*; do exec {fd}<$file; done; await_age disk/store 0.1; ${fetch}
  for _ in 1 2; do read_all mnt 2>/dev/null || true; done
  kill $writer; wait $writer || true; read_all mnt); down`);
  t.notRegex(w.text('log'), /culling has stopped/);
});

withFuse('strace')('a reader is not given up because the daemon stood still during a cull', async (t) => {
  const { w } = await mirrored(t, 3, 700_000);
  // The second fspick comes after the open file has been removed in vain, while the other is too new to go.
  await w.unshared(`${disk('2m')}
  wrapper='strace -D -f --seccomp-bpf -qq -o trace -e trace=fspick -e inject=fspick:delay_enter=6s:when=2'; ${UP}
  (exec <mnt/d0/f0; ${OLD_ENOUGH}; cat mnt/d1/f1 mnt/d2/f2 | cmp - <(cat tree/d1/f1 tree/d2/f2)); down`);
  t.regex(w.text('trace'), /DELAYED/);
  t.notRegex(w.text('log'), /warning/);
});

/** Fills the store, and dates its objects as if the clock had been set back since. */
const FILL_AND_POSTDATE = `${disk('2m')}; ${UP}; cat mnt/d[0-2]/* >/dev/null; down
  find disk/store -type f -exec touch -d '1 year' {} +`;

withFuse()('objects that are dated after the present time are culled', async (t) => {
  const { w } = await mirrored(t, 4, 600_000);
  await w.unshared(`${FILL_AND_POSTDATE}; ${UP}; cmp mnt/d3/f3 tree/d3/f3; down`);
  t.notRegex(w.text('log'), /warning/);
});

withFuse()('objects that are dated after the present time stay while a writer runs', async (t) => {
  const { w, fetch } = await withStalledFetch(t, 4, 600_000);
  const kept = await w.unshared(`${FILL_AND_POSTDATE}; ${UP}; ${fetch}
  cat mnt/d3/f3 &>/dev/null || true; count disk/store
  kill $writer; wait $writer || true; cmp mnt/d3/f3 tree/d3/f3; down`);
  t.is(kept, '3');
});

withFuse()(
  'a fetch that a crash cut off, before the clock went back, does not stop the culling',
  async (t) => {
    const { w, fetch } = await withStalledFetch(t, 4, 600_000);
    await w.unshared(`${FILL_AND_POSTDATE}; ${fetch}; kill -9 $writer; wait $writer || true
  owner=$(ls disk/store/.cfs-tmp-*/owner.*); mv $owner \${owner/$(</proc/sys/kernel/random/boot_id)/an-earlier-boot}
  find disk/store -exec touch -d '1 year' {} +; ${UP}; cmp mnt/d3/f3 tree/d3/f3; down`);
    t.notRegex(w.text('log'), /warning/);
  },
);

/** Adds `big` to the image. The mirror sends its start at once, and the rest when the file `go` appears. */
async function withStalledFile(t, count, size) {
  const { w, mirror } = await mirrored(t, count, size);
  w.write('tree/big', noise(300_001));
  await w.sh('cfs build tree image --store objects --verity off');
  mirror.meddle = (response, data) => {
    if (data.length !== 300_001) return false;
    response.write(data.subarray(0, 1000));
    w.write('stalled', '');
    const timer = setInterval(() => existsSync(w.path('go')) && response.end(data.subarray(1000)), 50);
    response.on('close', () => clearInterval(timer));
    return true;
  };
  const up = `up --store disk/store --from ${mirror.url} --timeout 600`;
  const stall = "cmp mnt/big tree/big & slow=$!; until_true '[ -e stalled ]'";
  return { w, up, stall, resume: 'touch go; wait $slow' };
}

withFuse()('a slow download does not stop the culling of objects that came after its start', async (t) => {
  const { w, up, stall, resume } = await withStalledFile(t, 10, 400_000);
  await w.unshared(`${disk('3m')}; ${up}; ${stall}
  timeout 100 cat mnt/d*/* | cmp - <(cat tree/d*/*); ${resume}; down`);
  t.notRegex(w.text('log'), /warning/);
});

withFuse()("a slow download does not stop the culling by another mount's daemon", async (t) => {
  const { w, up, stall, resume } = await withStalledFile(t, 10, 400_000);
  await w.unshared(`${disk('3m')}; mkdir other; ${up}; ${stall}
  cfs mount image other --foreground --store disk/store --from objects 2>other.log & second=$!
  until_true 'grep -qs ^mounted other.log'; status=0; cat other/d*/* | cmp - <(cat tree/d*/*) || status=$?
  until_true 'umount other'; wait $second; ${resume}; down; exit $status`);
  t.notRegex(w.text('other.log'), /warning/);
});

withFuse()('a slow download does not stop the culling of objects that are dated in the future', async (t) => {
  const { w, up, stall, resume } = await withStalledFile(t, 4, 500_000);
  await w.unshared(`${FILL_AND_POSTDATE}; ${up}; ${stall}
  timeout 100 cmp mnt/d3/f3 tree/d3/f3; ${resume}; down`);
  t.notRegex(w.text('log'), /warning/);
});

/** A tree whose file `big` fits into 3 MiB only without the others. */
async function withBigFile(t) {
  const { w } = await mirrored(t, 10, 200_000);
  w.write('tree/big', noise(2_000_000));
  await w.sh('cfs build tree image --store objects --verity off');
  return w;
}

for (const [kind, flags, store] of [
  ['kernel', '', 'a store'],
  ['FUSE', '--fuse', 'a store'],
  ['kernel', '', 'a:b,c'],
])
  withFuse()(
    `a ${kind} mount frees the space that another mount of its store "${store}" holds`,
    async (t) => {
      const w = await withBigFile(t);
      await w.unshared(`${disk('3m')}; mkdir other; store='disk/${store}'; up --store "$store" --from objects ${flags}
  cat mnt/d*/* >/dev/null; cfs mount image other --store "$store" 2>/dev/null; cat other/d*/* >/dev/null
  cmp mnt/big tree/big; down`);
      t.notRegex(w.text('log'), /warning/);
    },
  );

withFuse()('a FUSE mount that covers another mount of its store does not wait for itself', async (t) => {
  const w = await withBigFile(t);
  const said = await w.unshared(`${disk('3m')}; ${UP}; cat mnt/d*/* >/dev/null; down
  mkdir mnt/under; cfs mount image mnt/under --store disk/store 2>/dev/null; cat mnt/under/d*/* >/dev/null
  ${UP} --fuse; (cat mnt/big 2>&1 >/dev/null || true; touch ended) &
  until_true '[ -e ended ]' || umount -f mnt; down`);
  t.regex(said, /Input\/output error/);
  t.regex(w.text('log'), /cannot fetch \/big/);
});

withFuse()('a store that is emptied between two opens is filled again', async (t) => {
  const { w } = await mirrored(t, 6);
  await w.unshared(`${disk('2m')}; ${UP}
  for file in $(cd tree; ls d*/*); do cmp mnt/$file tree/$file; find disk/store -mindepth 1 -delete || true; done; down`);
  t.notRegex(w.text('log'), /warning/);
});

withFuse()('a file that can never fit costs the store no other object', async (t) => {
  const { w } = await mirrored(t, 5, 100_000);
  w.write('tree/huge', noise(4 << 20));
  const output = await w.unshared(`${disk('2m')}; cfs build tree image --store objects >/dev/null; ${UP}
  cat mnt/d*/* >/dev/null; ${OLD_ENOUGH}; cat mnt/huge 2>/dev/null | wc -c || true; count disk/store; down`);
  t.is(output, '0\n5');
  t.regex(w.text('log'), /cannot fetch \/huge: .*no space/);
});

withFuse()('--prefetch leaves the run limit free, and goes on when there is room', async (t) => {
  const { w } = await mirrored(t, 3, 3_000_000);
  const output =
    await w.unshared(`${disk('20m')}; head -c 14M /dev/zero >disk/other; ${WATCHED}; ${UP} --prefetch
  until_true '[ $(count disk/store) = 1 ]'; await_two pause; count disk/store
  rm disk/other; until_true '[ $(count disk/store) = 3 ]'; down`);
  t.is(output, '1');
  t.notRegex(w.text('log'), /warning/);
});

withFuse()('a file with holes is fetched into a store that is smaller than its size', async (t) => {
  const { w } = await mirrored(t, 1);
  await w.unshared(`${disk('2m')}; truncate -s 30M tree/sparse; echo end >>tree/sparse
  cfs build tree image --store objects; ${UP}; cmp mnt/sparse tree/sparse; down`);
  t.notRegex(w.text('log'), /warning/);
});

/** A store of 16 MiB that has the tree's 20 small files, and a mirror on which the file `large` waits for `meddle`. */
async function withLargeFile(t, size, meddle) {
  const { w, mirror } = await mirrored(t, 20, 300_000);
  w.write('tree/large', noise(size));
  w.write('tree/huge', noise(17 << 20, 'huge'));
  mirror.meddle = (response, data) => data.length === size && meddle(response, data, w);
  const start = `${disk('16m')}; cfs build tree image --store objects >/dev/null
  up --store disk/store --from ${mirror.url} --retries 0; cat mnt/d*/* >/dev/null; ${OLD_ENOUGH}`;
  return { w, start };
}

/** Sends all but the last byte, and that once there is a file `go`. */
function stall(response, data, w) {
  response.write(data.subarray(0, -1), () => w.write('stalled', ''));
  const timer = setInterval(() => w.exists('go') && response.end(data.subarray(-1)), 20);
  return response.on('close', () => clearInterval(timer));
}

withFuse()(
  'a slow download is counted once, and a hopeless file beside it neither culls nor waits',
  async (t) => {
    const { w, start } = await withLargeFile(t, 7 << 20, stall);
    const output = await w.unshared(`${WATCHED}; ${start}; cmp mnt/large tree/large & reader=$!
  until_true '[ -e stalled ]'; await_two round; cat mnt/huge 2>/dev/null | wc -c || true; count disk/store
  touch go; wait $reader; down`);
    t.is(output, '0\n20');
  },
);

withFuse()('nothing is culled for a large file while its mirror is down', async (t) => {
  const { w, start } = await withLargeFile(t, 13 << 20, (response) => response.writeHead(503).end());
  t.is(
    await w.unshared(`${start}; cat mnt/large 2>/dev/null | wc -c || true; count disk/store; down`),
    '0\n20',
  );
});

withFuse()('room is made for a large file once its mirror answers', async (t) => {
  const { w, start } = await withLargeFile(t, 13 << 20, () => false);
  await w.unshared(`${start}; cmp mnt/large tree/large; down`);
  t.notRegex(w.text('log'), /warning/);
});

withFuse()('a store that has been removed is named as the cause', async (t) => {
  const { w } = await mirrored(t, 1);
  await w.unshared(
    `${SERVE} up --store store --from objects; rm -r store; ! cat mnt/d0/f0 2>/dev/null; down`,
  );
  t.regex(w.text('log'), /the store .*store has been removed; mount the image again/);
});
