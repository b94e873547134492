import { statSync } from 'node:fs';
import test from 'ava';
import { build, gcStore, verify } from '../../../dist/index.js';
import { checkedObjects, noise, objectOf, writeFiles } from '../../helpers/data.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import { until } from '../../helpers/until.js';

const AGE = "find store -exec touch -h -d '2 hours ago' {} +";

/** Two images that share three objects of 100, 101 and 102 bytes. */
async function twoImages(t, env) {
  const w = workspace(t, env);
  const a = [...writeFiles(w, 'a/shared', 3, 100), ...writeFiles(w, 'a/own', 2, 200, 10)].sort();
  const b = [...writeFiles(w, 'b/shared', 3, 100), ...writeFiles(w, 'b/own', 1, 300, 20)].sort();
  await w.sh('cfs build a a.cfs --store store; cfs build b b.cfs --store store');
  return { w, a, b };
}

test('stats tell shared, own, missing and unused apart', async (t) => {
  const { w } = await twoImages(t);
  w.write(`store/${objectOf(noise(1000))}`, noise(1000));
  await w.sh(`rm store/${objectOf(noise(200, 10))}; touch store/README`);
  const shared = { objects: 3, bytes: 303 };
  t.like(await w.json('cfs store stats store a.cfs b.cfs'), {
    objects: 6,
    bytes: 1804,
    strays: 1,
    unused: { objects: 1, bytes: 1000 },
    images: [
      { image: 'a.cfs', shared, own: { objects: 1, bytes: 201 }, missing: { objects: 1, bytes: 200 } },
      { image: 'b.cfs', shared, own: { objects: 1, bytes: 300 }, missing: { objects: 0, bytes: 0 } },
    ],
  });
  t.regex(await w.ok('cfs store stats store'), /^6 objects \(1.8 KiB\), \d with fs-verity; 1 stray file$/);
});

test('gc removes what no image uses, and a dry run only says so', async (t) => {
  const { w, b } = await twoImages(t);
  await w.sh(AGE);
  const expected = { bytesFreed: 401, removed: { objects: 2, bytes: 401 }, kept: { objects: 4 } };
  t.like(await w.json('cfs store gc store b.cfs --dry-run'), expected);
  t.is(checkedObjects(w.path('store')).length, 6);
  t.like(await w.json('cfs store gc store b.cfs'), expected);
  t.deepEqual(checkedObjects(w.path('store')), b);
  await w.ok('cfs store gc store --all');
  t.deepEqual(checkedObjects(w.path('store')), []);
});

test('gc removes nothing without an image, or with one that it cannot read', async (t) => {
  const { w } = await twoImages(t);
  await w.sh(`${AGE}; head -c 5000 a.cfs > cut.cfs`);
  await w.fails('cfs store gc store', 2, /pass --all/);
  await w.fails('cfs store gc store b.cfs cut.cfs', 2, /cut.cfs: the image is truncated/);
  await w.fails('cfs store gc store b.cfs absent.cfs', 2, /cannot read absent.cfs/);
  t.is(checkedObjects(w.path('store')).length, 6);
});

test('gc touches only objects and stale temporaries, and follows no symlink', async (t) => {
  const w = workspace(t);
  const name = 'c'.repeat(62);
  for (const path of [
    'README',
    'ab/notes',
    `ab/${name}.file`,
    `abc/${name}`,
    '.cfs-tmp-mine',
    '../outside/' + name,
    '.cfs-tmp-1-abcdefgh/0/0',
  ])
    w.write(`store/${path}`, 'data');
  await w.sh(
    `ln -s ../outside store/cd; ln -s ../../outside/${name} store/ab/${name}; ln -s ../../outside store/.cfs-tmp-1-abcdefgh/link; ${AGE}; touch -d yesterday outside/*`,
  );
  w.write('store/.cfs-tmp-2-freshone', 'data');
  const before = (await w.sh('find store outside | sort')).split('\n');
  t.like(await w.json('cfs store gc store --all'), { temporariesRemoved: 1, removed: { objects: 0 } });
  t.deepEqual(
    (await w.sh('find store outside | sort')).split('\n'),
    before.filter((path) => !path.includes('abcdefgh')),
  );
});

for (const { engine, env, need } of ENGINES) {
  needs(need)(`${engine}: gc spares what a build has added or reused lately`, async (t) => {
    const { w, a } = await twoImages(t, env);
    await w.sh(`${AGE}; cfs build a a.cfs --store store`);
    t.like(await w.json('cfs store gc store --all'), { removed: { objects: 1 }, spared: { objects: 5 } });
    t.deepEqual(checkedObjects(w.path('store')), a);
  });
}

/** Starts a build, and gives it just enough of an archive to stage one object. */
async function stalledBuild(w) {
  const running = w.run('cfs build - image --store store', { stdin: 'pipe' });
  running.stdin.write(w.read('archive').subarray(0, 1_800_000));
  await until(async () => (await w.sh("find store -path '*.cfs-tmp-*' -name 1 -type f")) !== '');
  return { running };
}

for (const { engine, env, need } of ENGINES) {
  needs(need)(`${engine}: gc spares all that a running build has, however long it runs`, async (t) => {
    const w = workspace(t, env);
    const objects = writeFiles(w, 'tree', 2, 2 ** 20);
    await w.sh(`tar -cf archive -C tree d0 d1; cfs build tree/d0 first.cfs --store store; ${AGE}`);
    const { running } = await stalledBuild(w);
    t.like(await w.json('cfs store gc store --all --min-age 0'), { bytesFreed: 0 });
    running.stdin.end(w.read('archive').subarray(1_800_000));
    t.is((await running).exitCode, 0);
    t.deepEqual(checkedObjects(w.path('store')), objects);
  });

  needs(need)(`${engine}: what a killed build leaves goes with the next gc or build`, async (t) => {
    const w = workspace(t, env);
    writeFiles(w, 'tree', 2, 2 ** 20);
    await w.sh('tar -cf archive -C tree d0 d1; mkdir store');
    const temporaries = () => w.list('store').filter((name) => name.startsWith('.')).length;
    for (const command of ['cfs store gc store --all', 'cfs build tree image --store store']) {
      const { running } = await stalledBuild(w);
      running.kill('SIGKILL');
      await running;
      t.is(temporaries(), 1);
      await w.ok(command);
      t.is(temporaries(), 0);
    }
  });
}

test('builds and gc run side by side, and every finished image verifies', async (t) => {
  const w = workspace(t);
  const objects = writeFiles(w, 'tree', 400, 100);
  const store = w.path('store');
  await build(w.path('tree'), w.path('image'), { store });
  const outcomes = new Set();
  for (let round = 0; round < 24; round++) {
    // All is old again, so gc takes each object that the build has not yet marked.
    await w.sh(AGE);
    let isOver = false;
    const building = w.ok('cfs build tree image --store store --json').finally(() => (isOver = true));
    // gc starts with the build, or once that has its directory, or once it has marked an object.
    const hasDirectory = () => w.list('store').some((name) => name.startsWith('.cfs-tmp-'));
    const hasMarked = () => statSync(`${store}/${objects[round * 16]}`).mtimeMs > Date.now() - 600_000;
    const isDue = [() => true, hasDirectory, hasMarked][round % 3];
    const collecting = until(() => isOver || isDue(), 1).then(() => gcStore(store, [], { all: true }));
    const [built] = await Promise.all([building, collecting]);
    outcomes.add(JSON.parse(built).objects.added);
    t.deepEqual((await verify(w.path('image'), { store })).faults, []);
  }
  t.log(`objects added again: ${[...outcomes].join(', ')}`);
});
