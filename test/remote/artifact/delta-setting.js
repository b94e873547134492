// Three versions of a tree, pushed once for all the tests of a file, and machines that pull them.
import { cpSync } from 'node:fs';
import { build, pull, push } from '../../../dist/index.js';
import { layersOf } from '../../helpers/artifact-format.js';
import { checkedObjects, noise, objectOf } from '../../helpers/data.js';
import { digestOf, mockRegistry } from '../../helpers/mock-registry.js';
import { revised } from '../../helpers/versions.js';
import { isolated } from '../../helpers/registry-setting.js';

/** Version 3 is the one that is pulled. It is far nearer to 2 than to 1. */
export const FILES = { 1: { tool: noise(300_000, 'tool'), note: noise(20_000, 'note') } };
FILES[1].same = noise(50_000, 'same');
FILES[2] = { ...FILES[1], tool: revised(FILES[1].tool, 2, 100_000), note: revised(FILES[1].note, 2) };
FILES[3] = { ...FILES[2], tool: revised(FILES[2].tool, 3), note: revised(FILES[2].note, 3) };
FILES[3].added = noise(3000, 'added');

export const objectsOf = (version, hash) =>
  Object.values(FILES[version])
    .map((data) => objectOf(data, hash))
    .sort();

const cleanups = [];
const wholeFile = { teardown: (cleanup) => cleanups.push(cleanup) };
/** Each file gives this to `test.after.always`, after its own last `await`. AVA takes no test after a pause. */
export const cleanUp = () => Promise.all(cleanups.map((cleanup) => cleanup()));

/** Has `vN`, `vN.cfs` and `storeN` for each version. */
export const origin = isolated(wholeFile);
// The library runs in this process, which must not see the machine's proxies and logins either.
for (const [name, value] of Object.entries(origin.env))
  if (value === undefined) delete process.env[name];
  else process.env[name] = value;

export const DIGESTS = {};
for (const [version, files] of Object.entries(FILES)) {
  for (const [name, data] of Object.entries(files)) origin.write(`v${version}/${name}`, data);
  // These lie in the image, and make it worth a patch.
  for (let index = 0; index < 40; index++) origin.write(`v${version}/small/${index}`, noise(60, index));
  const options = { store: origin.path(`store${version}`), useEpoch: true };
  DIGESTS[version] = (
    await build(origin.path(`v${version}`), origin.path(`v${version}.cfs`), options)
  ).digest;
}

/** Pushes a version, with the stores of all. */
export const pushVersion = (version, destination, options) =>
  push(origin.path(`v${version}.cfs`), destination, {
    store: [1, 2, 3].map((each) => origin.path(`store${each}`)),
    ...options,
  });

const source = await mockRegistry(wholeFile);
/** The name of a tag in the registry that all tests share. The tags are 1, 2, and 3 with patches from 2. */
export const tagged = (tag) => `docker://${source.host}/app:${tag}`;
for (const version of [1, 2]) await pushVersion(version, tagged(version));
await pushVersion(3, tagged(3), { base: tagged(2), delta: true });

/** A test's own copy of that registry, to spoil and to watch. */
export async function registryWith(t, tag = 3) {
  const registry = await mockRegistry(t);
  Object.assign(registry, { blobs: new Map(source.blobs), manifests: new Map(source.manifests) });
  const stored = registry.manifests.get(`app@${tag}`);
  const manifest = JSON.parse(stored.data);
  const layer = (kind) => layersOf(manifest, kind)[0];
  const dataOf = (kind) => registry.blobs.get(`app@${layer(kind).digest}`);
  return Object.assign(registry, {
    name: `docker://${registry.host}/app:${tag}`,
    manifest,
    layer,
    dataOf,
    /** Changes a layer's bytes, but not its descriptor. */
    spoil: (kind, change) => registry.blobs.set(`app@${layer(kind).digest}`, change(dataOf(kind))),
    /** Changes a layer and its descriptor, as a faulty push would. */
    forge(kind, change) {
      const data = change(Buffer.from(dataOf(kind)));
      Object.assign(layer(kind), { digest: digestOf(data), size: data.length });
      registry.blobs.set(`app@${digestOf(data)}`, data);
      registry.manifests.set(`app@${tag}`, { ...stored, data: Buffer.from(JSON.stringify(manifest)) });
    },
    /** The layers that have been asked for. */
    asked: () =>
      manifest.layers.filter(({ digest }) => registry.calls.some((call) => call.reference === digest)),
    askedKinds: () =>
      [...new Set(registry.asked().map(({ mediaType }) => mediaType.split('.').at(-2)))].sort(),
  });
}

/** A workspace in which a version is installed as `app.cfs` and `store`. */
export function machine(t, version) {
  const w = isolated(t);
  if (version) {
    cpSync(origin.path(`v${version}.cfs`), w.path('app.cfs'));
    cpSync(origin.path(`store${version}`), w.path('store'), { recursive: true });
  }
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  return Object.assign(w, {
    warnings,
    pull: (name, options) =>
      pull(name, w.path('app.cfs'), {
        store: w.path('store'),
        digest: DIGESTS[3],
        retries: 0,
        onWarning,
        ...options,
      }),
    /** Asserts that a version's image and objects are there. */
    has(wanted) {
      t.true(w.read('app.cfs').equals(origin.read(`v${wanted}.cfs`)), `the image is not version ${wanted}`);
      const present = checkedObjects(w.path('store'));
      t.deepEqual(
        objectsOf(wanted).filter((name) => !present.includes(name)),
        [],
      );
    },
  });
}
