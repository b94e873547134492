// A repository of composefs-rs, made by hand from its description.
import { noise, objectOf, writeFiles } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { STALL } from '../../helpers/stalled.js';
import { workspace } from '../../helpers/workspace.js';

function streamOf(object, isStream = false) {
  const data = Buffer.concat([Buffer.alloc(112), Buffer.from(object.replace('/', ''), 'hex')]);
  data.write('SplitStream\0\0\0\x02\x0c');
  [32, 112, 112, ...(isStream ? [176, 176] : [112, 112]), 176, 176, 176, 176, 176].forEach((offset, index) =>
    data.writeBigUInt64LE(BigInt(offset), 16 + 8 * index),
  );
  return data;
}

const withAddon = needs('the addon');

/** A `tree`, and a `repo` that has only its meta.json. */
function emptyRepository(t) {
  const w = workspace(t);
  writeFiles(w, 'tree', 2);
  w.write(
    'repo/meta.json',
    JSON.stringify({
      version: 1,
      algorithm: 'fsverity-sha512-12',
      features: { 'read-only-compatible': ['v1_erofs'] },
    }),
  );
  return w;
}

/** A repository with one named image, one stream, and one object that nothing uses. All objects are old. */
async function filledRepository(t) {
  const w = emptyRepository(t);
  const add = (data) => {
    const object = objectOf(data, 'sha512');
    w.write(`repo/objects/${object}`, data);
    return object;
  };
  await w.ok('cfs build tree image --store repo/objects --profile composefs-rs');
  const [image, layerData] = [add(w.read('image')), add(noise(100))];
  add(noise(200));
  const id = image.replace('/', '');
  await w.sh(`mkdir -p repo/images/refs repo/streams; ln -s ../objects/${image} repo/images/${id}; ln -s ../${id} repo/images/refs/name
    ln -s ../objects/${add(streamOf(layerData))} repo/streams/oci-layer; touch -d @1 repo/objects/*/*`);
  return { w, image, id, layerData };
}

withAddon('a build into a repository must use its hash', async (t) => {
  const w = emptyRepository(t);
  await w.fails(
    'cfs build tree image --store repo/objects',
    2,
    /holds only sha512 objects; build with --hash sha512/,
  );
});

withAddon('a build into the top of a repository is told where the store is', async (t) => {
  const { w } = await filledRepository(t);
  await w.fails('cfs build tree image --store repo --hash sha512', 2, /its store is repo\/objects/);
});

withAddon("a build leaves the times of a repository's objects alone", async (t) => {
  const { w } = await filledRepository(t);
  await w.ok('cfs build tree image --store repo/objects --profile composefs-rs');
  t.is(await w.ok('find repo/objects -type f -newermt @2'), '');
});

withAddon('verify and stats understand a repository, by either of its paths', async (t) => {
  const { w } = await filledRepository(t);
  for (const path of ['repo', 'repo/objects']) {
    t.like(await w.json(`cfs store verify ${path}`), { ok: true, objects: 6, strays: [] });
    t.like(await w.json(`cfs store stats ${path}`), {
      unused: { objects: 1, bytes: 200 },
      repository: { hash: 'sha512', streams: 1 },
    });
  }
});

withAddon('verify and gc refuse to remove from a repository', async (t) => {
  const { w } = await filledRepository(t);
  await w.fails('cfs store verify repo --remove-corrupt', 2, /nothing was removed/);
  await w.fails('cfs store gc repo --all', 2, /nothing was removed/);
});

needs('the addon', 'flock')('verify waits for the lock of a repository', async (t) => {
  const { w } = await filledRepository(t);
  const waited = await w.sh(`${STALL} exec 4<repo; flock 4; cfs store verify repo >out 2>log 4<&- &
    await_that grep -q waiting log; wc -c <out; exec 4<&-; wait; tail -1 out`);
  t.is(waited, '0\nok');
});

withAddon('verify names each damage to the structure of a repository', async (t) => {
  const { w, image, id, layerData } = await filledRepository(t);
  const config = streamOf(objectOf(streamOf(layerData), 'sha512'), true);
  w.write('config', config);
  const configPath = objectOf(config, 'sha512');
  for (const [damage, status, message] of [
    [': >meta.json', 2, /meta.json/],
    ['rm -r objects', 1, /its target .* is missing/],
    [`rm images/refs/*; mv images/${id} images/other`, 1, /leads to another image/],
    [`touch objects/${image.slice(0, 2)}/junk`, 1, /its name is no digest/],
    [
      `install -D ../config objects/${configPath}; rm streams/*; ln -s ../objects/${configPath} streams/c`,
      1,
      /has no link in streams/,
    ],
    ['rm -r objects images streams', 0, /0 stray files/],
  ]) {
    const { exitCode, stdout, stderr } = await w.run([
      'bash',
      '-c',
      `rm -rf x; cp -a repo x; (cd x; ${damage}); cfs store verify x`,
    ]);
    t.is(exitCode, status, damage);
    t.regex(stdout + stderr, message);
  }
});

withAddon('a dangling link, an object of another hash and a missing one are all reported', async (t) => {
  const { w, layerData } = await filledRepository(t);
  w.write(`repo/objects/${objectOf(noise(99))}`, noise(99));
  await w.sh(`rm repo/objects/${layerData}; ln -s ../objects/00/gone repo/images/dangling`);
  t.regex((await w.run('cfs store stats repo')).stderr, /damaged links/);
  const { faults } = await w.json('cfs store verify repo');
  t.deepEqual(
    faults.map(({ kind, object, message }) => `${kind} ${object ?? message.split(':')[0]}`),
    ['missing images/dangling', `wrong-hash ${objectOf(noise(99))}`, `missing ${layerData}`],
  );
});

withAddon('a repository of a later version is refused', async (t) => {
  const { w } = await filledRepository(t);
  w.write('repo/meta.json', JSON.stringify({ version: 2, algorithm: 'fsverity-sha512-12' }));
  await w.fails('cfs store verify repo', 2, /version 2, which this release does not know/);
});
