// What a push with --delta writes.
import { inflateRawSync } from 'node:zlib';
import test from 'ava';
import { build, push } from '../../../dist/index.js';
import { applyGroup, layersOf, readPatchList, readVersion1 } from '../../helpers/artifact-format.js';
import { checkedObjects, noise, objectOf, verity } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { flipped, revised } from '../../helpers/versions.js';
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

const byDigest = (files) => new Map(Object.values(files).map((data) => [verity(data), data]));
const digestsByStart = (...all) =>
  Object.fromEntries(all.map((data) => [verity(data).slice(0, 16), verity(data)]));
const blobsOf =
  ({ blobs }) =>
  ({ digest }) =>
    blobs.get(`app@${digest}`);

/** Builds and pushes two trees, the second as `update.tar` with patches. `store` and `app.cfs` have the first. */
async function update(t, old, next, options) {
  const w = machine(t);
  for (const [name, files, image, store] of [
    ['old', old, 'app.cfs', 'store'],
    ['next', next, 'next.cfs', 'new'],
  ]) {
    for (const [path, data] of Object.entries(files)) w.write(`${name}/${path}`, data);
    await build(w.path(name), w.path(image), { store: w.path(store), ...options });
  }
  const [base, archive] = [`oci:${w.path('layout')}`, `oci-archive:${w.path('update.tar')}`];
  await push(w.path('app.cfs'), base, { store: w.path('store') });
  const result = await push(w.path('next.cfs'), archive, { store: w.path('new'), base, delta: true });
  return { w, result, apply: () => w.pull(archive, { digest: result.digest }) };
}

test.after.always(cleanUp);

test("a reader that follows the documentation makes the objects from a push's patches", async (t) => {
  const { dataOf } = await registryWith(t);
  const [old, made] = [byDigest(FILES[2]), new Map()];
  for (const { offset, length, objects } of readPatchList(dataOf('patch-list')).groups) {
    const files = objects.map(({ oldDigest, size }) => ({ old: old.get(oldDigest), size }));
    t.deepEqual(
      objects.map(({ oldSize }) => oldSize),
      files.map((file) => file.old.length),
    );
    applyGroup(dataOf('patches').subarray(offset, offset + length), files).forEach((data, index) =>
      made.set(objects[index].start, verity(data)),
    );
  }
  t.deepEqual(Object.fromEntries(made), digestsByStart(FILES[3].tool, FILES[3].note));
});

test("a reader that follows the documentation makes the image from a push's patch", async (t) => {
  const { dataOf, layer } = await registryWith(t);
  const { annotations } = layer('image-patch');
  const size = Number(annotations['composefs-toolchain.size']);
  const [image] = applyGroup(dataOf('image-patch'), [{ old: origin.read('v2.cfs'), size }]);
  t.true(image.equals(origin.read('v3.cfs')));
  t.like(annotations, {
    'composefs-toolchain.base': DIGESTS[2],
    'composefs-toolchain.digest': verity(image),
  });
});

test('the patch list places each object that the base lacks', async (t) => {
  const registry = await registryWith(t);
  const packs = layersOf(registry.manifest, 'pack').map(blobsOf(registry));
  const { groups, unpatched } = readPatchList(registry.dataOf('patch-list'));
  const found = [...groups.flatMap(({ objects }) => objects), ...unpatched].map(
    ({ start, pack, offset, length }) => [
      start,
      verity(inflateRawSync(packs[pack - 1].subarray(offset, offset + length))),
    ],
  );
  t.deepEqual(Object.fromEntries(found), digestsByStart(FILES[3].tool, FILES[3].note, FILES[3].added));
});

test('a reader of version 1 gets the image and every object from a push with patches', async (t) => {
  const registry = await registryWith(t);
  const { image, objects } = readVersion1({ manifest: registry.manifest, blob: blobsOf(registry) });
  t.true(image.equals(origin.read('v3.cfs')));
  for (const [digest, data] of byDigest(FILES[3])) t.true(objects.get(digest)?.equals(data), digest);
});

for (const [state, data] of [
  ['lacks it', undefined],
  ['has it damaged', flipped(FILES[2].tool)],
])
  test(`old data comes from the base if the store ${state}`, async (t) => {
    const [w, registry] = [machine(t, 3), await registryWith(t)];
    if (data) w.write(`store/${objectOf(FILES[2].tool)}`, data);
    const base = registry.name.replace(/3$/, '2');
    await pushVersion(3, `${registry.name}b`, { store: w.path('store'), base, delta: true });
    t.deepEqual(JSON.parse(registry.manifests.get('app@3b').data), registry.manifest);
  });

test('no old data comes from the base if the store has it', async (t) => {
  const registry = await registryWith(t, 2);
  await pushVersion(3, `oci-archive:${machine(t).path('a.tar')}`, { base: registry.name, delta: true });
  t.deepEqual(layersOf({ layers: registry.asked() }, 'pack'), []);
});

test('a patch is kept only if it saves a tenth', async (t) => {
  const old = { much: noise(40_000, 1), little: noise(40_000, 2) };
  const sharing = (data, bytes, size) =>
    Buffer.concat([data.subarray(0, bytes)].concat(noise(size - bytes, size)));
  const next = { much: sharing(old.much, 8000, 40_001), little: sharing(old.little, 2000, 40_002) };
  const { result } = await update(t, old, next);
  t.like(result, {
    packed: { objects: 1, bytes: 40_002 },
    deltas: [{ patched: { objects: 1, bytes: 40_001 } }],
  });
});

test('an archive in which no object has a patch applies', async (t) => {
  const { w, apply } = await update(t, { file: noise(9000, 1) }, { file: noise(9000, 2) });
  t.like(await apply(), { ok: true, patched: { objects: 0 } });
  t.true(checkedObjects(w.path('store')).includes(objectOf(noise(9000, 2))));
});

test('a file whose version is in its path gets a patch', async (t) => {
  const { tool, note } = FILES[1];
  const { apply } = await update(
    t,
    { 'lib/libfoo.so.1.2': tool, 'modules/6.1.0-9/a.ko': note },
    { 'lib/libfoo.so.1.10': revised(tool), 'modules/6.1.0-10/a.ko': revised(note) },
  );
  t.like(await apply(), { ok: true, patched: { objects: 2 } });
});

test('patches work with sha512', async (t) => {
  const { w, apply } = await update(t, FILES[2], FILES[3], { hash: 'sha512' });
  t.like(await apply(), { ok: true, patched: { objects: 2 } });
  t.true(checkedObjects(w.path('store')).includes(objectOf(FILES[3].tool, 'sha512')));
});

needs('fs-xattr')('the portable engine pushes the same patches', async (t) => {
  const [w, registry] = [machine(t, 3), await registryWith(t)];
  const flags = `--store store --base ${registry.name.replace(/3$/, '2')} --delta`;
  await w.ok(`cfs push app.cfs ${registry.name}b ${flags}`, { env: { CFS_ENGINE: 'portable' } });
  t.deepEqual(JSON.parse(registry.manifests.get('app@3b').data), registry.manifest);
});

test('making patches reports its progress, up to the total', async (t) => {
  const reports = [];
  const onProgress = (progress) => progress.phase === 'patch' && reports.push(progress);
  await pushVersion(3, `oci-archive:${machine(t).path('a.tar')}`, {
    base: tagged(2),
    delta: true,
    onProgress,
  });
  const total = origin.read('v3.cfs').length + FILES[3].tool.length + FILES[3].note.length;
  t.true(reports.length > 1);
  t.deepEqual(reports.at(-1), { phase: 'patch', unit: 'bytes', done: total, total });
});

for (const [fault, flags, message] of [
  ['--delta with no --base', '--delta', /--delta needs --base/],
  ['two bases with no --delta', '--base oci:a --base oci:b', /several times only with --delta/],
  ['33 bases', `${'--base oci:a '.repeat(33)}--delta`, /at most 32 times/],
  ['a base that is not there', '--base oci:absent --delta', /absent/],
])
  test(`a push refuses ${fault}, and writes nothing`, async (t) => {
    const w = machine(t, 3);
    await w.fails(`cfs push app.cfs oci-archive:a.tar --store store ${flags}`, 2, message);
    t.deepEqual(w.list(), ['app.cfs', 'store']);
  });
