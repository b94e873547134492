// A layer that the cache knows is not read. The tests show that by taking its blob away.
import test from 'ava';
import { build, check, diff, digest, dump, pin } from '../../../dist/index.js';
import { collect, noise } from '../../helpers/data.js';
import { blobPath, imageBlobs, imageOf, layerBlob, removeBlobs, tarOf } from '../../helpers/layers.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';
import {
  areKnown,
  bootcRoot,
  cachedDigest,
  file,
  layerOf,
  MISSING_BLOB,
  threeKnownLayers,
  threeLayers,
} from './setting.js';
import { untilSettled } from '../../helpers/until.js';

/** Packs the layout into `archive`, with the manifest.json that `docker save` adds. */
async function pack(w, layers) {
  const inside = (blob) => blobPath(blob).replace('layout/', '');
  const image = { Config: inside(imageBlobs(w, layers).config), Layers: layers.map(inside) };
  w.write('layout/manifest.json', JSON.stringify([image]));
  await w.ok('tar -cf archive -C layout .');
}

const fromFile = (transport) => async (w, options) =>
  (await digest(`${transport}:${w.path(transport === 'oci' ? 'layout' : 'archive')}`, options)).digest;
const fromInput = (transport) => (w, options) =>
  w.sh(`cat archive | cfs digest ${transport}:- ${options ? '--cache cache' : ''}`);

for (const [form, digestIn] of Object.entries({
  'oci:': fromFile('oci'),
  'oci-archive:': fromFile('oci-archive'),
  'docker-archive:': fromFile('docker-archive'),
  'oci-archive: on standard input': fromInput('oci-archive'),
  'docker-archive: on standard input': fromInput('docker-archive'),
})) {
  needs('tar')(`${form} needs only the blob of a new layer`, async (t) => {
    const { w, layers, cache } = await threeLayers(t);
    await pack(w, layers);
    await digestIn(w, { cache });
    const next = [layers[0], layers[1], layerOf(w, file('new'), { name: '.wh.a' })];
    const expected = await digest(imageOf(w, ...next));
    removeBlobs(w, ...layers);
    await pack(w, next);
    t.is(await digestIn(w, { cache }), expected.digest);
    await t.throwsAsync(digestIn(w), { message: /is missing from/ });
  });
}

test('build writes the same image from the cache', async (t) => {
  const { w, layers, source, cache } = await threeLayers(t);
  await build(source, w.path('plain'));
  await build(source, w.path('first'), { cache });
  removeBlobs(w, ...layers);
  await build(source, w.path('second'), { cache });
  t.true(w.read('second').equals(w.read('plain')));
});

test('diff remembers the layers of both sides, and finds the same changes from the cache', async (t) => {
  const { w, layers, source, cache } = await threeLayers(t);
  const other = workspace(t);
  const own = layerOf(other, file('d'));
  const sides = [source, imageOf(other, layerOf(other, file('a')), own)];
  const expected = await diff(...sides);
  await diff(...sides, { cache });
  removeBlobs(w, ...layers);
  removeBlobs(other, layers[0], own);
  t.deepEqual(await diff(...sides, { cache }), expected);
  t.deepEqual(
    expected.changes.map(({ path }) => path),
    ['/b', '/c', '/d'],
  );
});

for (const { engine, need } of ENGINES) {
  const other = engine === 'native' ? 'portable' : 'native';
  needs(need, ...ENGINES.map((one) => one.need))(
    `the ${other} engine takes the layers that the ${engine} one remembered`,
    async (t) => {
      const { w, layers, source, expected } = await threeLayers(t);
      const run = (CFS_ENGINE) => w.ok(`cfs digest ${source} --cache cache`, { env: { CFS_ENGINE } });
      t.is(await run(engine), expected);
      removeBlobs(w, ...layers);
      t.is(await run(other), expected);
    },
  );
}

const BOOTC = { profile: 'bootc' };
const NO_PROFILE = { hash: 'sha512' };

/** Warms the cache once with each of the options, and holds a build without the blobs to one without the cache. */
const labelsFromCache = test.macro(async (t, linkedTo, ...warmings) => {
  const w = workspace(t);
  const layers = [layerOf(w, ...bootcRoot(linkedTo)), layerOf(w, file('usr/tool'))];
  const source = imageOf(w, ...layers);
  const expected = await digest(source, BOOTC);
  for (const options of warmings) await cachedDigest(w, source, options);
  removeBlobs(w, ...layers);
  t.like(await build(source, w.path('image'), { ...BOOTC, cache: w.path('cache') }), {
    digest: expected.digest,
  });
  t.regex(String(await collect(dump(w.path('image')))), /^\/usr\/tool .*selinux=u:object_r:usr_t$/m);
});

test("bootc's labels come from the cache", labelsFromCache, undefined, BOOTC);
test(
  "bootc's labels come from a cache that was warmed with no profile",
  labelsFromCache,
  undefined,
  NO_PROFILE,
);
test('a policy that is a hardlink comes from the cache', labelsFromCache, 'sysroot/object', BOOTC);
test(
  'a policy that is a hardlink is remembered when a profile first asks for it',
  labelsFromCache,
  'sysroot/object',
  NO_PROFILE,
  BOOTC,
);

test("bootc's labels come from a cache that a diff with patches warmed", async (t) => {
  const w = workspace(t);
  const layer = layerOf(w, ...bootcRoot());
  const source = imageOf(w, layer);
  const expected = await digest(source, BOOTC);
  await diff(source, source, { ...NO_PROFILE, patch: true, cache: w.path('cache') });
  removeBlobs(w, layer);
  t.like(await cachedDigest(w, source, BOOTC), { digest: expected.digest });
});

test('for a policy that the cache lacks, only its layer is read', async (t) => {
  const w = workspace(t);
  const layers = [layerOf(w, ...bootcRoot('sysroot/object')), layerOf(w, file('usr/tool'))];
  const source = imageOf(w, ...layers);
  const expected = await digest(source, BOOTC);
  await cachedDigest(w, source, NO_PROFILE);
  removeBlobs(w, layers[1]);
  t.deepEqual(await cachedDigest(w, source, BOOTC), { digest: expected.digest, warnings: [] });
});

test('one cache serves several images and a directory', async (t) => {
  const { w, layers, source } = await threeLayers(t);
  w.write('tree/file', noise(5000));
  await untilSettled(w.path('tree'));
  const hashedBytes = async () => {
    let hashed = 0;
    await cachedDigest(w, w.path('tree'), {
      onProgress: ({ phase, done }) => phase === 'hash' && (hashed = done),
    });
    return hashed;
  };
  await cachedDigest(w, source);
  t.is(await hashedBytes(), 5000);
  const other = layerOf(w, file('other'));
  await cachedDigest(w, imageOf(w, other));
  t.is(await hashedBytes(), 0);
  t.deepEqual(await areKnown(w, ...layers, other), [true, true, true, true]);
});

test('a layer whose data has another digest is not remembered', async (t) => {
  const { w, layers, source } = await threeLayers(t);
  w.write(blobPath(layers[1]), tarOf([file('x')]));
  await t.throwsAsync(cachedDigest(w, source), { message: /its data has another digest/ });
  t.deepEqual(await areKnown(w, layers[0], layers[1]), [true, false]);
});

needs('tar')('a layer of docker-archive: whose data has another digest is not remembered', async (t) => {
  const { w, layers } = await threeLayers(t);
  w.write(blobPath(layers[1]), tarOf([file('x')]));
  await pack(w, layers);
  for (const attempt of ['first', 'second'])
    await t.throwsAsync(
      cachedDigest(w, `docker-archive:${w.path('archive')}`),
      { message: /its data has another digest/ },
      attempt,
    );
});

test('a layer with a wrong size is not remembered', async (t) => {
  const { w, layers } = await threeLayers(t);
  const wrong = { ...layers[1], size: layers[1].size + 1 };
  await t.throwsAsync(cachedDigest(w, imageOf(w, layers[0], wrong)), { message: /should have/ });
  t.deepEqual(await areKnown(w, layers[0], wrong), [true, false]);
});

test('a known layer is not served where the manifest gives a wrong size', async (t) => {
  const { w, layers } = await threeKnownLayers(t);
  await t.throwsAsync(cachedDigest(w, imageOf(w, { ...layers[0], size: layers[0].size - 1 })), {
    message: /should have/,
  });
});

test('a layer that is cut short is not remembered, though its digest is right', async (t) => {
  const { w, layers } = await threeLayers(t);
  const cut = layerBlob(w, tarOf([file('x')]).subarray(0, 2000));
  await t.throwsAsync(cachedDigest(w, imageOf(w, layers[0], cut)), { message: /layer 2 / });
  t.deepEqual(await areKnown(w, layers[0], cut), [true, false]);
});

test('a layer that was remembered with one hash is not served for the other', async (t) => {
  const { w, layers, source } = await threeKnownLayers(t);
  removeBlobs(w, ...layers);
  await t.throwsAsync(cachedDigest(w, source, { hash: 'sha512' }), MISSING_BLOB);
});

for (const [name, call] of Object.entries({ pin, check: (_source, options) => check(options) })) {
  test(`${name} reads every layer, even if it is handed a cache`, async (t) => {
    const { w, layers, source, cache } = await threeKnownLayers(t);
    await pin(source, { pin: w.path('pin.json') });
    removeBlobs(w, layers[1]);
    await t.throwsAsync(call(source, { pin: w.path('pin.json'), cache }), MISSING_BLOB);
  });
}

for (const command of ['pin source', 'check', 'verify image']) {
  test(`cfs ${command} has no --cache`, (t) =>
    workspace(t).fails(`cfs ${command} --cache cache`, 2, /--cache/));
}
