// What the tests of the cache share: small layers, and ways to see what a cache holds.
import { digest } from '../../../dist/index.js';
import { noise, objectOf } from '../../helpers/data.js';
import { directories, imageOf, layerBlob, removeBlobs, tarOf } from '../../helpers/layers.js';
import { workspace } from '../../helpers/workspace.js';

export const MISSING_BLOB = { code: 'INVALID_ARCHIVE', message: /the blob .* is missing from/ };

export const file = (name) => ({ name, data: noise(5000, name) });
export const objectOfFile = (name) => objectOf(file(name).data);
export const layerOf = (w, ...entries) => layerBlob(w, tarOf(entries));

/** An image of three layers with a file each. `expected` is its digest with no cache. */
export async function threeLayers(t, env) {
  const w = workspace(t, env);
  const layers = ['a', 'b', 'c'].map((name) => layerOf(w, file(name)));
  const source = imageOf(w, ...layers);
  return { w, layers, source, cache: w.path('cache'), expected: (await digest(source)).digest };
}

/** The same, with every layer in the cache. */
export async function threeKnownLayers(t) {
  const setting = await threeLayers(t);
  await cachedDigest(setting.w, setting.source);
  return setting;
}

/** The digest and the warnings of a run with the workspace's `cache`. */
export async function cachedDigest(w, source, options) {
  const warnings = [];
  const onWarning = (text) => warnings.push(text);
  const result = await digest(source, { cache: w.path('cache'), onWarning, ...options });
  return { digest: result.digest, warnings };
}

/** For each layer, whether the cache can stand in for it. It removes their blobs, and leaves the cache as it is. */
export async function areKnown(w, ...layers) {
  removeBlobs(w, ...layers);
  const answers = [];
  for (const layer of layers) {
    const cache = w.write('copy-of-cache', w.read('cache'));
    const [{ reason }] = await Promise.allSettled([digest(imageOf(w, layer), { cache })]);
    if (reason && !MISSING_BLOB.message.test(reason.message)) throw reason;
    answers.push(!reason);
  }
  return answers;
}

const POLICY = 'etc/selinux/t/contexts/files/file_contexts';
const RULES = `/.* u:object_r:default_t\n/usr(/.*)? u:object_r:usr_t\n${'#'.repeat(70)}\n`;

/** The entries of a root that bootc accepts. With `linkedTo`, the policy is a hardlink to a file of that name. */
export const bootcRoot = (linkedTo) => [
  ...directories('usr', 'boot', 'sysroot'),
  ...directories(...[1, 2, 3, 4, 5].map((end) => POLICY.split('/').slice(0, end).join('/'))),
  { name: 'etc/selinux/config', data: `SELINUXTYPE=t\n${'#'.repeat(70)}\n` },
  { name: linkedTo ?? POLICY, data: RULES },
  ...(linkedTo ? [{ name: POLICY, type: '1', linkname: linkedTo }] : []),
];
