// Archives that hold only an update, and the other commands that read an artifact with patches.
import { cpSync, rmSync } from 'node:fs';
import test from 'ava';
import { fetchObjects } from '../../../dist/index.js';
import { artifactIn, readVersion1 } from '../../helpers/artifact-format.js';
import { checkedObjects, objectOf, verity } from '../../helpers/data.js';
import { flipped } from '../../helpers/versions.js';
import { SERVE, withFuse } from '../../helpers/serving.js';
import {
  cleanUp,
  DIGESTS,
  FILES,
  machine,
  objectsOf,
  origin,
  pushVersion,
  registryWith,
  tagged,
} from './delta-setting.js';

const [ARCHIVE, LAYOUT] = [`oci-archive:${origin.path('update.tar')}`, `oci:${origin.path('layout')}`];
const OLD_TOOL = objectOf(FILES[2].tool);
await pushVersion(3, ARCHIVE, { base: tagged(2), delta: true });
await pushVersion(2, `${LAYOUT}:2`);
await pushVersion(3, `${LAYOUT}:3`, { base: `${LAYOUT}:2`, delta: true });

test.after.always(cleanUp);

test('an archive with patches applies to its base', async (t) => {
  const w = machine(t, 2);
  t.like(await w.pull(ARCHIVE), { ok: true, patched: { objects: 2 } });
  w.has(3);
});

test('an archive with patches holds only the update', (t) => {
  t.true(origin.read('update.tar').length < FILES[3].note.length + FILES[3].added.length);
});

test('an archive can be pulled again once it is applied', async (t) => {
  t.like(await machine(t, 3).pull(ARCHIVE), { ok: true, fetched: { objects: 0 } });
});

test('an archive with two bases applies to each', async (t) => {
  const both = `oci-archive:${origin.path('both.tar')}`;
  await pushVersion(3, both, { base: [tagged(1), tagged(2)], delta: true });
  for (const w of [machine(t, 1), machine(t, 2)]) {
    await w.pull(both);
    w.has(3);
  }
});

test('a reader of version 1 refuses an archive with patches', async (t) => {
  const w = machine(t);
  await w.ok(['tar', '-xf', origin.path('update.tar')]);
  t.throws(() => readVersion1(artifactIn(w.dir)), { message: /not version 1: .*artifact\.v2\+json/ });
});

for (const [state, version, found] of [
  ['no image', undefined, 'there is none at .*app.cfs'],
  ['another image', 1, `app.cfs has the digest ${DIGESTS[1]}`],
])
  test(`an archive names the image that it needs, on a machine with ${state}`, (t) =>
    t.throwsAsync(machine(t, version).pull(ARCHIVE), {
      code: 'NOT_FOUND',
      message: new RegExp(`needs the image ${DIGESTS[2]}, and .*${found}.*--base`),
    }));

for (const [state, data, reason] of [
  ['absent', undefined, 'which the store lacks'],
  ['damaged', flipped(FILES[2].tool), 'which is damaged in the store'],
])
  test(`an archive names an old object that is ${state}, and leaves the old image`, async (t) => {
    const w = machine(t, 2);
    rmSync(w.path(`store/${OLD_TOOL}`));
    if (data) w.write(`store/${OLD_TOOL}`, data);
    const { exitCode, stdout, stderr } = await w.run(`cfs pull ${ARCHIVE} app.cfs --store store`);
    t.is(exitCode, 1);
    t.regex(
      stdout + stderr,
      new RegExp(`needs the object ${verity(FILES[2].tool)} of the image ${DIGESTS[2]}, ${reason}`),
    );
    t.true(w.read('app.cfs').equals(origin.read('v2.cfs')));
  });

test('store fetch takes the patches from a registry', async (t) => {
  const [w, registry] = [machine(t, 2), await registryWith(t)];
  t.like(await fetchObjects(w.path('store'), [origin.path('v3.cfs')], { from: registry.name }), { ok: true });
  t.deepEqual(registry.askedKinds(), ['pack', 'patch-list', 'patches']);
});

for (const [place, from] of [
  ['a layout', `${LAYOUT}:3`],
  ['an archive', ARCHIVE],
]) {
  test(`store fetch reads ${place} with patches`, async (t) => {
    const w = machine(t, 2);
    await w.ok(`cfs store fetch store ${origin.path('v3.cfs')} --from ${from}`);
    t.deepEqual(checkedObjects(w.path('store')), [...new Set([...objectsOf(2), ...objectsOf(3)])].sort());
  });

  withFuse()(`mount --from reads ${place} with patches`, async (t) => {
    const w = machine(t, 2);
    cpSync(origin.path('v3.cfs'), w.path('image'));
    await w.unshared(`${SERVE} mkdir mnt; up --store store --from ${from}; cp -r mnt copy; down`, {
      env: { TMPDIR: w.dir },
    });
    for (const [name, data] of Object.entries(FILES[3])) t.true(w.read(`copy/${name}`).equals(data), name);
  });
}
