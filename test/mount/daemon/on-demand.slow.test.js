import { checkedObjects, noise, objectOf } from '../../helpers/data.js';
import { PROJECT } from '../../helpers/workspace.js';
import { mirrored, SERVE, withFuse } from '../../helpers/serving.js';
import { heldBack, SURVIVOR } from './held-back.js';

const objectFor = (index, size = 5000) => objectOf(noise(size + index, index));

for (const kind of ['', '--fuse']) {
  const name = kind || 'over the kernel';

  withFuse()(`${name}: only what is read is fetched, and a record warms the next store`, async (t) => {
    const { w, digest, mirror, objects } = await mirrored(t);
    const output = await w.unshared(`${SERVE} up ${kind} --store store --from ${mirror.url} --record record
    ls -lR mnt >/dev/null; count store; cmp mnt/d1/f8 tree/d1/f8; cmp mnt/d0/f0 tree/d0/f0; cp -r store first; cp record paths
    cfs digest mnt; down; ls -A tmp; ls -A store | grep -v '^..$' || true`);
    t.is(output, `0\n${digest}`);
    t.is(w.text('paths'), '/d1/f8\n/d0/f0\n');
    t.deepEqual(checkedObjects(w.path('first')), [objectFor(0), objectFor(8)].sort());
    t.deepEqual([checkedObjects(w.path('store')), mirror.requests.length], [objects, 20]);
    await w.ok('cfs store fetch warm image --from objects --paths paths');
    t.deepEqual(checkedObjects(w.path('warm')), checkedObjects(w.path('first')));
  });

  withFuse()(`${name}: 100 readers share downloads, which run side by side`, async (t) => {
    const { w, mirror } = await mirrored(t, 10, 400_000);
    const held = [];
    mirror.meddle = (response, data) => held.push(() => response.end(data)) < 10 || held.map((end) => end());
    await w.unshared(`${SERVE} up ${kind} --store store --from ${mirror.url}
    for round in $(seq 10); do (cd tree; find . -type f); done | xargs -P 100 -I FILE cmp mnt/FILE tree/FILE; down`);
    t.is(mirror.requests.length, 10);
  });

  withFuse('python3')(
    `${name}: a stalled mirror holds no other file and no interrupted reader`,
    async (t) => {
      const { w, mirror } = await heldBack(t);
      const holdBack = mirror.meddle;
      mirror.meddle = (response, data) =>
        data.length === 5000 ? w.write('stalled', '') : holdBack(response, data);
      const output =
        await w.unshared(`${SERVE} ${SURVIVOR} up ${kind} --store store --from ${mirror.url} --timeout 600
    for signal in KILL TERM; do
      cat mnt/d0/f0 & reader=$!
      until_true "[ -e stalled ] && grep -qE 'request_wait_answer|d_alloc_parallel' /proc/$reader/wchan"
      kill -$signal $reader; wait $reader || echo $?
    done
    cmp mnt/d5/f19 tree/d5/f19; survivor SIGALRM mnt/d2/f2; down; count store`);
      // The store has f19, f2, and the two files that the survivor reads.
      t.is(output, '137\n143\nTrue\n4');
      t.is(mirror.requests.filter(({ url }) => url.endsWith(objectFor(0))).length, 1);
    },
  );

  withFuse()(
    `${name}: wrong bytes and a full disk are logged with the path, and the next open tries again`,
    async (t) => {
      const { w, mirror } = await mirrored(t, 3, 100_000);
      let isFirst = true;
      mirror.meddle = (response, data) => {
        if (!isFirst) return false;
        isFirst = false;
        return response.end(data.fill(0, 9, 19));
      };
      const output =
        await w.unshared(`${SERVE} mkdir disk; mount -t tmpfs -o size=4m tmpfs disk; echo nocull >config; up ${kind} --config config --store disk/store --from ${mirror.url}
    cat mnt/d0/f0 2>/dev/null | wc -c || true; cmp mnt/d0/f0 tree/d0/f0
    for spare in 0 60k; do
      cat /dev/zero >>disk/full 2>/dev/null || truncate -s -$spare disk/full; cat mnt/d1/f1 2>/dev/null | wc -c || true
    done
    rm disk/full; diff -r mnt tree; down`);
      t.is(output, '0\n0\n0');
      t.regex(
        w.text('log'),
        /cannot fetch \/d0\/f0: .*another digest[^]*cannot fetch \/d1\/f1: .*(stop limit|no space)/,
      );
    },
  );

  withFuse()(
    `${name}: a tree larger than the disk reads whole, and only its own objects are culled`,
    async (t) => {
      const { w, mirror } = await mirrored(t, 30, 200_000);
      w.write('other/f', noise(9000, 'other'));
      await w.unshared(`${SERVE} mkdir disk; mount -t tmpfs -o size=3m tmpfs disk; cfs build other other.cfs --store disk/store
    up ${kind} --store disk/store --from ${mirror.url} --brun 60 --bcull 50 --bstop 10
    diff -r mnt tree; until_true '[ $(df --output=avail disk | tail -1) -ge 1536 ]'; down; cfs verify other.cfs --store disk/store`);
      t.notRegex(w.text('log'), /warning/);
    },
  );
}

withFuse()('with its daemon killed, what the store has still reads, and nothing hangs', async (t) => {
  const { w, mirror } = await mirrored(t);
  mirror.meddle = (response, data) => data.length === 5001 && w.write('asked', '');
  const output =
    await w.unshared(`${SERVE} up --store store --from objects --from ${mirror.url}; cat mnt/d0/f0 >/dev/null; down
  up --store store --from ${mirror.url}; cat mnt/d1/f1 2>/dev/null & reader=$!
  until_true '[ -e asked ]'; kill -9 $daemon; wait $reader || echo failed
  cmp mnt/d0/f0 tree/d0/f0; cat mnt/d2/f2 2>/dev/null || echo absent; umount mnt; ls -A tmp`);
  t.is(output, 'failed\nabsent');
});

withFuse()(
  'the helper returns at once, prefetches from an artifact, takes an upper layer, and ends on unmount',
  async (t) => {
    const { w, objects } = await mirrored(t, 300, 100);
    const output =
      await w.unshared(`${SERVE} cfs push image oci:pushed --store objects >/dev/null; mkdir upper work; touch log
  echo "$(mount.composefs -o basedir=store,from=oci:pushed,prefetch,log=log,upperdir=upper,workdir=work image mnt)returned"
  trap 'umount mnt 2>/dev/null || true' EXIT
  holders() { find /proc/[0-9]*/fd -lname "$PWD/log" 2>/dev/null | wc -l; }
  echo more >>mnt/d0/f0; wc -c <mnt/d0/f0; until_true '[ $(count store) = 300 ]'; holders || true
  umount mnt; until_true '[ $(holders) = 0 ]'; cat log; ls -A tmp`);
    t.is(output, 'returned\n105\n1');
    t.deepEqual(checkedObjects(w.path('store')), objects);
  },
);

withFuse()('a mount that cannot work says why, and leaves nothing', async (t) => {
  const { w, digest } = await mirrored(t, 1);
  for (const [flags, status, message] of [
    ['--store mnt/store --from objects', 2, /lies under the mount point/],
    ['--store objects --from tmp/../objects', 2, /names the store itself/],
    ['--store store --from objects --log a --record ./a', 2, /different files/],
    ['--store store --prefetch', 2, /--prefetch needs --from/],
    ['--store store --from ftp://host', 2, /--from takes/],
    ['--store store --from objects --record image', 2, /is the input too/],
    ['--store objects --fuse --upper a --work b', 2, /read-only/],
    [
      `--store objects --fuse --digest ${digest.replace(/^./, (digit) => (digit === '0' ? 1 : 0))}`,
      1,
      /wrong digest/,
    ],
  ])
    await w.fails(`unshare --mount cfs mount image mnt ${flags}`, status, message);
  t.deepEqual([w.list('tmp'), w.list('mnt')], [[], []]);
});

withFuse()('the library serves both kinds, and unmounts them', async (t) => {
  const { w } = await mirrored(t, 1);
  w.write(
    'use.mjs',
    `import { readFile, readdir } from 'node:fs/promises'; import { serveMount } from '${PROJECT}/dist/index.js';
  for (const fuse of [false, true]) {
    const mounted = await serveMount('image', 'mnt', { store: 'store' + fuse, from: 'objects', fuse });
    console.log((await readFile('mnt/d0/f0')).length);
    await mounted.unmount();
    console.log((await readdir('mnt')).length);
  }`,
  );
  t.is(await w.unshared('node use.mjs'), '5000\n0\n5000\n0');
});

withFuse()('a list of paths is read however an editor saved it', async (t) => {
  const { w } = await mirrored(t);
  const text = '/d1/f8  \r\n\r\n./d6\r\n/d\\x30/f0\r\n/gone';
  for (const data of [`\ufeff${text}`, Buffer.from(`\ufeff${text}`, 'utf16le')]) {
    w.write('paths', data);
    const { stdout, stderr } = await w.run(
      'cfs store fetch store image --from objects --paths paths --dry-run --json',
    );
    t.like(JSON.parse(stdout), { missing: { objects: 4 } });
    t.regex(stderr, /no image has 1 path of paths, such as \/gone/);
  }
  await w.fails('cfs store fetch store image --from objects --paths image', 2, /image.*line 1 is not a path/);
});

withFuse()(
  'a short object in the first store is mended, and a symlink under the mount point is no trap',
  async (t) => {
    const { w, mirror } = await mirrored(t, 1);
    for (const kind of ['', '--fuse']) {
      w.write(`store/${objectFor(0)}`, 'short');
      const script = `${SERVE} ln -sfn ../store mnt/way; up ${kind} --store mnt/way --store objects --from ${mirror.url}; wc -c <mnt/d0/f0; down`;
      t.is(await w.unshared(script), '5000');
    }
  },
);

withFuse()('a silent mirror costs only the first open its time-out', async (t) => {
  const { w, mirror } = await mirrored(t, 3);
  mirror.meddle = () => true;
  await w.unshared(
    `${SERVE} up --store store --from ${mirror.url} --from objects --timeout 1; diff -r mnt tree; down`,
  );
  t.is(mirror.requests.length, 1);
});
