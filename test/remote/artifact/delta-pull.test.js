// What a pull with patches downloads, and how it gets on where they fail.
import { renameSync, rmSync } from 'node:fs';
import test from 'ava';
import { layersOf } from '../../helpers/artifact-format.js';
import { objectOf } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { flipped } from '../../helpers/versions.js';
import {
  cleanUp,
  DIGESTS,
  FILES,
  machine,
  origin,
  pushVersion,
  registryWith,
  tagged,
} from './delta-setting.js';

const OLD_TOOL = `store/${objectOf(FILES[2].tool)}`;
const WITH_PATCHES = ['image-patch', 'pack', 'patch-list', 'patches'];
const served = ({ calls }) =>
  calls.reduce(
    (sum, { method, answer }) => sum + (method === 'GET' ? Buffer.byteLength(answer.body ?? '') : 0),
    0,
  );

await pushVersion(3, tagged('both'), { base: [tagged(1), tagged(2)], delta: true });

test.after.always(cleanUp);

test('a pull with patches asks for neither the image nor the index', async (t) => {
  const [w, registry] = [machine(t, 2), await registryWith(t)];
  const bytes = FILES[3].tool.length + FILES[3].note.length;
  t.like(await w.pull(registry.name), { ok: true, patched: { objects: 2, bytes }, fetched: { objects: 3 } });
  t.deepEqual(registry.askedKinds(), WITH_PATCHES);
  t.deepEqual(w.warnings, []);
  t.true(served(registry) < 10_000, `${served(registry)} bytes`);
  w.has(3);
});

for (const [what, version] of [
  ['an update', 2],
  ['a first pull', undefined],
])
  test(`bytesReceived is what the registry served, for ${what}`, async (t) => {
    const registry = await registryWith(t);
    t.is((await machine(t, version).pull(registry.name)).bytesReceived, served(registry));
  });

test('a first pull asks for nothing of the patches', async (t) => {
  const [w, registry] = [machine(t), await registryWith(t)];
  await w.pull(registry.name);
  t.deepEqual(registry.askedKinds(), ['image', 'index', 'pack']);
  w.has(3);
});

test('--base names the old image', async (t) => {
  const [w, registry] = [machine(t, 2), await registryWith(t)];
  renameSync(w.path('app.cfs'), w.path('old.cfs'));
  await w.ok(`cfs pull ${registry.name} app.cfs --store store --base old.cfs`);
  t.deepEqual(registry.askedKinds(), WITH_PATCHES);
  w.has(3);
});

test('with no old image, the objects still come as patches', async (t) => {
  const [w, registry] = [machine(t, 2), await registryWith(t)];
  rmSync(w.path('app.cfs'));
  await w.pull(registry.name);
  t.deepEqual(registry.askedKinds(), ['image', 'pack', 'patch-list', 'patches']);
  w.has(3);
});

test('a --base that has no patches gets a warning', async (t) => {
  const w = machine(t, 1);
  await w.pull(tagged(3), { base: origin.path('v1.cfs') });
  t.regex(w.warnings.join('\n'), /has no patches from .*v1\.cfs/);
  w.has(3);
});

test('a --base that is not there is an error', (t) =>
  machine(t, 2).fails(`cfs pull ${tagged(3)} app.cfs --store store --base absent.cfs`, 2, /absent\.cfs/));

test('a patched image must have the digest that is expected', async (t) => {
  const w = machine(t, 2);
  await t.throwsAsync(w.pull(tagged(3), { digest: DIGESTS[1] }), { message: new RegExp(DIGESTS[1]) });
  w.has(2);
});

for (const [title, image, stores, base] of [
  ['the older one, on a machine that has that', 1, [], 1],
  ['the newer one, on a machine that has that', 2, [], 2],
  ["the cheaper one for the store, though the image is the other's", 1, [2], 2],
])
  test(`of two bases, a pull takes ${title}`, async (t) => {
    const [w, registry] = [machine(t, image), await registryWith(t, 'both')];
    for (const version of stores) await w.ok(['cp', '-r', `${origin.path(`store${version}`)}/.`, 'store']);
    t.like(await w.pull(registry.name), { patched: { objects: 2 } });
    const taken = layersOf({ layers: registry.asked() }, 'patches');
    t.deepEqual(
      taken.map(({ annotations }) => annotations['composefs-toolchain.base']),
      [DIGESTS[base]],
    );
    w.has(3);
  });

function replaceOldTool(w, data) {
  rmSync(w.path(OLD_TOOL));
  w.write(OLD_TOOL, data);
}

for (const [state, harm, warning] of [
  ['absent', (w) => rmSync(w.path(OLD_TOOL)), /^$/],
  ['cut short', (w) => replaceOldTool(w, 'short'), /^$/],
  ['damaged', (w) => replaceOldTool(w, flipped(FILES[2].tool)), /damaged in the store/],
])
  test(`an object comes whole if its old one is ${state}`, async (t) => {
    const w = machine(t, 2);
    harm(w);
    t.like(await w.pull(tagged(3)), { ok: true, patched: { objects: 1, bytes: FILES[3].note.length } });
    t.regex(w.warnings.join('\n'), warning);
    rmSync(w.path(OLD_TOOL), { force: true });
    w.has(3);
  });

const answering = (status) => (registry, kind) =>
  (registry.habit = ({ reference }) => (reference === registry.layer(kind).digest ? { status } : undefined));
const firstHalf = (data) => data.subarray(0, data.length >> 1);
const FAULTS = {
  'is damaged': (registry, kind) => registry.spoil(kind, (data) => flipped(data, data.length - 20)),
  'is truncated': (registry, kind) => registry.spoil(kind, firstHalf),
  'was pushed as rubbish': (registry, kind) => registry.forge(kind, (data) => data.fill(1, 32)),
  'was pushed in part': (registry, kind) => registry.forge(kind, (data) => data.subarray(0, -1)),
  'is missing': answering(404),
  'gets the status 500': answering(500),
};
const CLAIMS_TOO_MUCH = (registry, kind) => registry.forge(kind, (data) => data.fill(0xff, 4, 8));

for (const [kind, faults, outcome] of [
  ['patches', { ...FAULTS, 'claims 4 GiB': CLAIMS_TOO_MUCH }, 'objects come'],
  ['patch-list', FAULTS, 'objects come'],
  ['image-patch', { ...FAULTS, 'claims 4 GiB': CLAIMS_TOO_MUCH }, 'the image comes'],
])
  for (const [fault, harm] of Object.entries(faults))
    test(`${outcome} whole, with a warning, if the ${kind} layer ${fault}`, async (t) => {
      const [w, registry] = [machine(t, 2), await registryWith(t)];
      harm(registry, kind);
      const { ok, patched } = await w.pull(registry.name);
      const isImage = kind === 'image-patch';
      t.deepEqual(
        [ok, patched.objects === 2, registry.askedKinds().includes('image')],
        [true, isImage, isImage],
      );
      t.regex(w.warnings.join('\n'), /patch/);
      w.has(3);
    });

test('an object comes by the index if the list places it wrongly', async (t) => {
  const [w, registry] = [machine(t, 2), await registryWith(t)];
  // The list ends with the length of the added object.
  registry.forge('patch-list', (data) => data.fill(data.at(-1) - 1, data.length - 1));
  await w.pull(registry.name);
  t.true(registry.askedKinds().includes('index'));
  w.has(3);
});

needs('fs-xattr')('the portable engine applies patches', async (t) => {
  const w = machine(t, 2);
  const result = await w.json(`cfs pull ${tagged(3)} app.cfs --store store`, {
    env: { CFS_ENGINE: 'portable' },
  });
  t.like(result, { exitCode: 0, patched: { objects: 2 } });
  w.has(3);
});
