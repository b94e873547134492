// The layers of a docker:// source: which are downloaded, and how many at a time.
import { rmSync } from 'node:fs';
import test from 'ava';
import { digest } from '../../../dist/index.js';
import { file, layerOf, objectOfFile } from '../cache/setting.js';
import { checkedObjects } from '../../helpers/data.js';
import { blobPath, imageBlobs, imageOf } from '../../helpers/layers.js';
import { mockRegistry } from '../../helpers/mock-registry.js';
import { isolated } from '../../helpers/registry-setting.js';

/** A run that waits for what never comes is ended after this long, and so fails. */
const GIVE_UP = { timeout: 60_000 };

/** A registry whose image `source` has three layers. `publish` replaces it, and gives its `config` and `expected` digest. */
async function served(t) {
  const w = isolated(t);
  const registry = await mockRegistry(t);
  const publish = async (...layers) => {
    const { config, manifest } = imageBlobs(w, layers);
    for (const blob of [config, ...layers]) registry.blobs.set(`app@${blob.digest}`, w.read(blobPath(blob)));
    registry.manifests.set('app@v', { data: w.read(blobPath(manifest)), type: manifest.mediaType });
    return { config, expected: (await digest(imageOf(w, ...layers))).digest };
  };
  const layers = ['a', 'b', 'c'].map((name) => layerOf(w, file(name)));
  const source = `docker://${registry.host}/app:v`;
  return { w, registry, layers, source, publish, ...(await publish(...layers)) };
}

/** The manifests and blobs that were asked for. */
const requested = ({ calls }) =>
  new Set(calls.filter(({ kind }) => kind !== 'other').map(({ reference }) => reference));

test('only the manifest, the configuration and the new layer are requested', async (t) => {
  const { w, registry, layers, source, publish } = await served(t);
  await w.ok(`cfs digest ${source} --cache cache`);
  const added = layerOf(w, file('new'));
  const { config, expected } = await publish(layers[0], layers[1], added);
  registry.calls.length = 0;
  t.is(await w.ok(`cfs digest ${source} --cache cache`), expected);
  t.deepEqual(requested(registry), new Set(['v', config.digest, added.digest]));
});

test('a missing object has only its own layer downloaded again', async (t) => {
  const { w, registry, layers, source, config } = await served(t);
  const command = `cfs build ${source} image --store store --cache cache`;
  await w.ok(command);
  rmSync(w.path(`store/${objectOfFile('b')}`));
  registry.calls.length = 0;
  await w.ok(command);
  t.deepEqual(requested(registry), new Set(['v', config.digest, layers[1].digest]));
  t.is(checkedObjects(w.path('store')).length, 3);
});

test('downloads overlap, even on one processor', async (t) => {
  const { w, registry, layers, source, expected } = await served(t);
  const held = [];
  // No layer is sent until all have been asked for.
  registry.habit = ({ reference }) =>
    layers.some((layer) => layer.digest === reference)
      ? new Promise((send) => held.push(send) === layers.length && held.forEach((one) => one()))
      : undefined;
  t.is(await w.ok(`taskset -c 0 cfs digest ${source} --timeout 3600`, GIVE_UP), expected);
  t.is(held.length, layers.length);
});

test('the configuration, and a layer that the image has twice, are downloaded once', async (t) => {
  const { w, registry, layers, source, publish } = await served(t);
  const { config, expected } = await publish(layers[0], layers[1], layers[0]);
  t.is(await w.ok(`cfs digest ${source}`), expected);
  t.deepEqual(
    registry.calls
      .filter(({ kind }) => kind !== 'other')
      .map(({ reference }) => reference)
      .sort(),
    ['v', config.digest, layers[0].digest, layers[1].digest].sort(),
  );
});

for (const status of [429, 503]) {
  test(`a registry that answers a second download with ${status} gives its layers one by one`, async (t) => {
    const { w, registry, layers, source, expected } = await served(t);
    let release;
    let refusals = 0;
    // The first download holds the one place until the others have been refused.
    registry.habit = async ({ reference }) => {
      if (!layers.some((layer) => layer.digest === reference) || refusals === 2) return;
      if (!release) return new Promise((resolve) => (release = resolve));
      if (++refusals === 2) release();
      return { status };
    };
    t.is(await w.ok(`cfs digest ${source} --retries 0`, GIVE_UP), expected);
    t.is(refusals, 2);
  });
}

for (const [moment, stall] of Object.entries({
  'before its answer': () => {},
  'in its body': (response, { size }) => response.writeHead(200, { 'content-length': size }).write('c'),
})) {
  test(`a failure in a low layer ends a higher download that stalls ${moment}`, async (t) => {
    const { w, registry, layers, source } = await served(t);
    let onStall;
    const stalled = new Promise((resolve) => (onStall = resolve));
    registry.habit = async ({ reference, response }) => {
      if (reference === layers[0].digest)
        return stalled.then(() => ({ status: 200, body: Buffer.alloc(layers[0].size) }));
      if (reference !== layers[2].digest) return undefined;
      stall(response, layers[2]);
      onStall();
      return 'handled';
    };
    const pattern = new RegExp(`${layers[0].digest} is damaged`);
    await w.fails(`cfs digest ${source} --cache cache --timeout 3600`, 2, pattern, GIVE_UP);
  });
}
