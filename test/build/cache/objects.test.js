// A build into a store from known layers: a layer is read only for an object that the image needs and the store lacks.
import { rmSync, truncateSync, utimesSync } from 'node:fs';
import test from 'ava';
import { build, gcStore } from '../../../dist/index.js';
import { checkedObjects } from '../../helpers/data.js';
import { blobPath, imageOf, removeBlobs, tarOf } from '../../helpers/layers.js';
import { file, layerOf, MISSING_BLOB, objectOfFile, threeKnownLayers } from './setting.js';

const objectsOf = (...names) => names.map(objectOfFile).sort();
const buildIn = (w, source, options) =>
  build(source, w.path('image'), { store: w.path('store'), cache: w.path('cache'), ...options });

async function stored(t) {
  const setting = await threeKnownLayers(t);
  await buildIn(setting.w, setting.source);
  return setting;
}

test('known layers fill an empty store', async (t) => {
  const { w, source, expected } = await threeKnownLayers(t);
  t.like(await buildIn(w, source), { digest: expected, objects: { added: 3, reused: 0, missing: 0 } });
  t.deepEqual(checkedObjects(w.path('store')), objectsOf('a', 'b', 'c'));
});

test('a full store needs no blob', async (t) => {
  const { w, layers, source, expected } = await stored(t);
  removeBlobs(w, ...layers);
  t.like(await buildIn(w, source), { digest: expected, objects: { added: 0, reused: 3, missing: 0 } });
});

for (const [state, harm] of Object.entries({ missing: rmSync, truncated: (path) => truncateSync(path, 9) })) {
  test(`a ${state} object has only its own layer read again`, async (t) => {
    const { w, layers, source, expected } = await stored(t);
    harm(w.path(`store/${objectOfFile('b')}`));
    removeBlobs(w, layers[0], layers[2]);
    t.like(await buildIn(w, source), { digest: expected, objects: { added: 1, reused: 2, missing: 0 } });
    t.deepEqual(checkedObjects(w.path('store')), objectsOf('a', 'b', 'c'));
  });
}

test('no image appears where an object and its blob are both gone', async (t) => {
  const { w, layers, source } = await threeKnownLayers(t);
  removeBlobs(w, layers[1]);
  await t.throwsAsync(buildIn(w, source), MISSING_BLOB);
  t.false(w.exists('image'));
});

test('a layer that is read again has its digest checked', async (t) => {
  const { w, layers, source } = await threeKnownLayers(t);
  w.write(blobPath(layers[1]), tarOf([{ ...file('b'), uid: 1 }]));
  await t.throwsAsync(buildIn(w, source), { message: /its data has another digest/ });
});

test('a file that an upper layer removed or replaced causes no reading', async (t) => {
  const { w, layers } = await threeKnownLayers(t);
  const top = layerOf(w, { name: '.wh.a' }, { ...file('new'), name: 'b' });
  removeBlobs(w, layers[0], layers[1]);
  await buildIn(w, imageOf(w, ...layers, top));
  t.deepEqual(checkedObjects(w.path('store')), objectsOf('c', 'new'));
});

test('a file that an option excludes causes no reading', async (t) => {
  const { w, layers, source } = await threeKnownLayers(t);
  removeBlobs(w, layers[1]);
  await buildIn(w, source, { excludePaths: ['/b'] });
  t.deepEqual(checkedObjects(w.path('store')), objectsOf('a', 'c'));
});

test('an object that a new layer brings too causes no reading', async (t) => {
  const { w, layers } = await threeKnownLayers(t);
  removeBlobs(w, layers[0]);
  await buildIn(w, imageOf(w, layers[0], layerOf(w, { ...file('a'), name: 'copy' })));
  t.deepEqual(checkedObjects(w.path('store')), objectsOf('a'));
});

test('reused objects are marked against gc', async (t) => {
  const { w, layers } = await stored(t);
  for (const object of objectsOf('a', 'b', 'c')) utimesSync(w.path(`store/${object}`), 1, 1);
  removeBlobs(w, ...layers);
  await buildIn(w, imageOf(w, layers[0], layers[1]));
  await gcStore(w.path('store'), [], { all: true });
  t.deepEqual(checkedObjects(w.path('store')), objectsOf('a', 'b'));
});
