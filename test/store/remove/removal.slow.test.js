// Removal in a race with a writer, and what must never be removed.
import { hash } from 'node:crypto';
import test from 'ava';
import { checkedObjects, noise, objectOf, writeFiles } from '../../helpers/data.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { oneLargeFile, STALL } from '../../helpers/stalled.js';
import { workspace } from '../../helpers/workspace.js';

const RENAMES = 'rename,renameat,renameat2';

/** A gc that has judged the one object unused. It is held up as it is about to move it. */
const DECIDED_GC = `${STALL} cfs build tree first.cfs --store store >/dev/null; age store
  strace -f -qq -o trace -e trace=${RENAMES} -e inject=${RENAMES}:delay_enter=600s:when=1 \
    sh -c 'echo $$ >pid; exec cfs store gc store --all' >/dev/null & tracer=$!
  await_that grep -qs rename trace
`;

for (const { engine, env, need } of ENGINES) {
  needs(need, 'strace')(
    `${engine}: a gc that decided before a build began moves nothing after it`,
    async (t) => {
      const w = workspace(t, env);
      const object = await oneLargeFile(w);
      // Without its tracer, gc goes on. A rename, there or back, would change the ctime.
      const output = await w.sh(`${DECIDED_GC}
      cfs build tree image --store store >/dev/null; stat -c %z store/${object}
      kill -KILL $tracer; await_that eval '! grep -qs "^State:.[^Z]" /proc/$(cat pid)/status'; stat -c %z store/${object}`);
      const [before, after] = output.split('\n');
      t.is(after, before);
      t.deepEqual([w.list('store'), checkedObjects(w.path('store'))], [[object.slice(0, 2)], [object]]);
    },
  );

  needs(need)(`${engine}: an object that a killed gc had moved aside is put back`, async (t) => {
    const w = workspace(t, env);
    const object = await oneLargeFile(w);
    const aside = 'store/.cfs-aside-1-abcdefgh';
    const output = await w.sh(`${STALL} cfs build tree first.cfs --store store >/dev/null; age store
      move_aside() { mkdir ${aside}; mv store/${object} ${aside}/${object.replace('/', '')}; }
      stall store; await_that found store -path '*/??/*' -mmin -5; move_aside; resume; ls -A store
      move_aside; cfs store gc store image >/dev/null; ls -A store`);
    t.deepEqual(output.split('\n'), ['status 0', object.slice(0, 2), object.slice(0, 2)]);
    t.deepEqual(checkedObjects(w.path('store')), [object]);
  });

  needs(
    need,
    'root',
    'setpriv',
    'strace',
  )(`${engine}: a user puts back what root's killed gc had moved`, async (t) => {
    const w = workspace(t, env);
    const object = await oneLargeFile(w);
    const { uid, env: userEnv } = w.unprivileged();
    await w.sh(`${STALL} user() { env -u CFS_ADDON PATH=${userEnv.PATH} setpriv --reuid ${uid} --regid ${uid} --clear-groups "$@"; }
      user cfs build tree image --store store >/dev/null; age store; umask 077
      strace -f -qq -o /dev/null -e trace=unlink,unlinkat -e inject=unlink,unlinkat:signal=KILL:when=1 cfs store gc store --all || true
      found store -path '*aside*/*'; user cfs store gc store image`);
    t.deepEqual([w.list('store'), checkedObjects(w.path('store'))], [[object.slice(0, 2)], [object]]);
  });

  needs(need, 'strace')(`${engine}: an object that fails to read once is not corrupt`, async (t) => {
    const w = workspace(t, env);
    const [object] = writeFiles(w, 'tree', 1);
    const reads = 'read,pread64,preadv';
    await w.sh(`cfs build tree image --store store
      UV_THREADPOOL_SIZE=1 strace -f -qq -o trace -P $PWD/store/${object} -e trace=${reads} -e inject=${reads}:error=EIO:when=1 \
        cfs store verify store --remove-corrupt --threads 1 || true; grep -q INJECTED trace`);
    t.deepEqual(checkedObjects(w.path('store')), [object]);
  });

  needs(need)(`${engine}: a build whose object went meanwhile publishes nothing`, async (t) => {
    const w = workspace(t, env);
    const object = await oneLargeFile(w);
    const output = await w.sh(`${STALL} cfs build tree first.cfs --store store >/dev/null; age store
      stall store; await_claim store; rm store/${object}; resume`);
    t.is(output, `cfs: store/${object} was removed meanwhile; run this again\nstatus 2`);
    t.false(w.exists('image'));
  });

  needs(
    need,
    'root',
    'setpriv',
  )(`${engine}: gc spares the objects of a user who cannot mark them`, async (t) => {
    const w = workspace(t, env);
    await oneLargeFile(w);
    const { uid, env: userEnv } = w.unprivileged();
    const output =
      await w.sh(`${STALL} cfs build tree first.cfs --store store >/dev/null; age store; chmod 777 store
      stall store env -u CFS_ADDON PATH=${userEnv.PATH} setpriv --reuid ${uid} --regid ${uid} --clear-groups
      await_that found store -name holds-all; cfs store gc store --all | head -1; resume`);
    t.regex(output, /^removed 0 objects.*\nstatus 0$/);
  });
}

test('an image that lies in the store stays, under whatever name it is given', async (t) => {
  const w = workspace(t);
  const objects = writeFiles(w, 'tree', 1);
  await w.ok('cfs build tree image --store store');
  const [own, misnamed] = [objectOf(w.read('image')), objectOf(noise(1))];
  const temporary = '.cfs-tmp-1-abcdefgh';
  const cull = 'cfs store cull store --bcull 98% --brun 99% --fcull 98% --frun 99%';
  for (const [place, command] of [
    [own, `cfs store gc store store/${own}`],
    [own, 'cfs store gc store link'],
    [own, 'cfs store gc store - <link'],
    [own, `${cull} link`],
    [misnamed, 'cfs store verify store link --remove-corrupt'],
    [temporary, 'cfs store gc store link'],
  ]) {
    w.write(`store/${place}`, w.read('image'));
    await w.sh(`ln -sf store/${place} link; touch -d yesterday store/${place}; ${command} || [ $? = 1 ]`);
    t.true(w.exists(`store/${place}`), command);
    await w.sh(`rm store/${place}`);
  }
  t.deepEqual(checkedObjects(w.path('store')), objects);
});

const REMOVERS = [
  'gc $ --all --min-age 0',
  'cull $ --bcull 98% --brun 99% --fcull 98% --frun 99%',
  'verify $ --remove-corrupt',
];

async function refusesAll(w, store, pattern) {
  const listing = () => w.sh(`find ${store}/ -type f`);
  const before = await listing();
  for (const command of REMOVERS) await w.fails(`cfs store ${command.replace('$', store)}`, 2, pattern);
  w.t.is(await listing(), before);
}

test('nothing is removed from a composefs-rs repository', async (t) => {
  const w = workspace(t);
  const [object] = writeFiles(w, 'tree', 1);
  await w.sh(
    'cfs build tree image --store repo/objects; touch -d yesterday repo/objects/*/*; ln -s repo/objects link',
  );
  for (const [make, sign] of [
    ['echo {} >meta.json', 'meta.json'],
    ['mkdir streams', 'streams/'],
    [`mkdir -p images/refs; ln -s ../objects/${object} images/x`, 'images/'],
  ]) {
    await w.sh(`cd repo; rm -rf meta.json streams; ${make}`);
    await refusesAll(w, 'link', new RegExp(`link belongs to a composefs-rs repository, as ${sign} beside`));
  }
  // A directory of image files is the user's own.
  await w.sh('rm -r repo/images/*');
  t.like(await w.json('cfs store gc repo/objects --all --dry-run'), { removed: { objects: 1 } });
  await w.sh('cp image repo/images');
  t.like(await w.json('cfs store gc repo/objects --all'), { removed: { objects: 1 } });
});

test('nothing is removed from a layer of containers/storage, wherever it lies', async (t) => {
  const w = workspace(t);
  w.write(`overlay/id/diff/${hash('sha256', noise(500)).replace(/^../, '$&/')}`, noise(500));
  await w.sh(
    'touch -d yesterday overlay/id/diff/*/*; cp -a overlay/id/diff copy; mkdir overlay/id/composefs-data',
  );
  for (const store of ['overlay/id/diff', 'copy']) {
    await refusesAll(w, store, /is a layer of containers\/storage.*nothing was removed/);
    await w.fails(`cfs store verify ${store}`, 1, /warning: \S+ is a layer of containers\/storage/);
  }
});

needs('git')('nothing is removed from a git repository', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'work', 1);
  await w.sh('git init -q --object-format=sha256 work; git -C work add .');
  await refusesAll(w, 'work/.git/objects', /belongs to a git repository, so nothing was removed/);
});

needs(
  'the addon',
  'a mount namespace',
  'strace',
)('a build does not publish while a gc is stuck', async (t) => {
  const w = workspace(t);
  await oneLargeFile(w);
  // With no inode left for a directory, gc holds a lock while it acts.
  const output = await w.unshared(`${STALL} mkdir mnt; mount -t tmpfs -o nr_inodes=30 none mnt
    cfs build tree first.cfs --store mnt/store >/dev/null; age mnt/store; touch mnt/{1..30} 2>/dev/null || true
    strace -f -qq -o trace -e trace=${RENAMES} -e inject=${RENAMES}:delay_enter=600s:when=1 \
      cfs store gc mnt/store --all >/dev/null & tracer=$!
    await_that grep -qs rename trace; cfs build tree image --store mnt/store 2>&1 || kill -KILL $tracer`);
  t.regex(output, /a gc or a cull is stuck in mnt\/store/);
  t.false(w.exists('image'));
});
