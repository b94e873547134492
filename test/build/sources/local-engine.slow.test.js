// Images in podman's storage: which of their layers skopeo copies when there is a cache.
import { hash } from 'node:crypto';
import { rmSync } from 'node:fs';
import { checkedObjects, objectOf } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { manifest, writeIndex } from '../../helpers/oci.js';
import { pythonTar } from '../../helpers/python-tar.js';
import { workspace } from '../../helpers/workspace.js';

const test = needs('root', 'a mount namespace', 'skopeo', 'python3');

const NAMES = ['a', 'b', 'c'];
const dataOf = (name) => Buffer.alloc(5000, name);
const layerOf = (name) => [{ name, data: dataOf(name).toString() }];

/** Runs the real skopeo, and then lists the blobs that have data. The script `next`, if there is one, runs last. */
const WATCHER = `#!/bin/sh
PATH=\${PATH#*:}
skopeo --insecure-policy "$@" || exit
[ -f layout/index.json ] || exit 0
find layout/blobs -type f -size +0 -printf '%f\\n' > "$WORK/copied"
[ ! -f "$WORK/next" ] || sh "$WORK/next"
`;

/** A storage with the image `v1` of the layers a and b, which the cache knows, and `v2`, which adds c. */
async function cachedStorage(t) {
  const w = workspace(t);
  const storage = `containers-storage:[vfs@${w.path('storage')}+${w.path('run')}]localhost/`;
  const layers = NAMES.map(layerOf);
  writeIndex(w, {
    v1: await manifest(w, 'linux/amd64', ...layers.slice(0, 2)),
    v2: await manifest(w, 'linux/amd64', ...layers),
    other: await manifest(w, 'linux/amd64', layers[2]),
  });
  const load = (tag, name) =>
    `skopeo --insecure-policy copy -q oci:${w.path('layout')}:${tag} '${storage}${name}'`;
  w.write('bin/skopeo', WATCHER);
  await w.unshared(`chmod +x bin/skopeo; mkdir tmp; ${load('v1', 'v1')}; ${load('v2', 'v2')}`);
  const digests = new Map();
  for (const name of NAMES) {
    await pythonTar(w, 'layer', layerOf(name));
    digests.set(name, hash('sha256', w.read('layer')));
  }
  const env = { PATH: `${w.path('bin')}:${w.env.PATH}`, TMPDIR: w.path('tmp'), WORK: w.dir };
  const cfs = (command) => w.unshared(`cfs ${command} --cache cache`, { env });
  await cfs(`build '${storage}v1' v1.cfs --store objects`);
  const copied = () => NAMES.filter((name) => w.text('copied').includes(digests.get(name)));
  const lose = (name) => rmSync(w.path(`objects/${objectOf(dataOf(name))}`));
  return { w, cfs, v2: `'${storage}v2'`, load, copied, lose };
}

test('only the layer that the cache lacks is copied out of the storage', async (t) => {
  const { w, cfs, v2, copied } = await cachedStorage(t);
  t.is(await cfs(`digest ${v2}`), await w.ok('cfs digest oci:layout:v2'));
  t.deepEqual(copied(), ['c']);
});

test('a known layer is copied after all if the store lacks its object, and no other is', async (t) => {
  const { w, cfs, v2, copied, lose } = await cachedStorage(t);
  lose('b');
  await cfs(`build ${v2} v2.cfs --store objects`);
  t.deepEqual(copied(), ['b', 'c']);
  t.deepEqual(w.read(`objects/${objectOf(dataOf('b'))}`), dataOf('b'));
});

test('several known layers fill an empty store', async (t) => {
  const { w, cfs, v2 } = await cachedStorage(t);
  await cfs(`build ${v2} v2.cfs --store empty --threads 4`);
  await w.ok('cfs build oci:layout:v2 expected.cfs --store expected');
  t.deepEqual(checkedObjects(w.path('empty')), checkedObjects(w.path('expected')));
});

test('a build fails if the name moves to another image before a known layer is copied', async (t) => {
  const { w, cfs, v2, load, lose } = await cachedStorage(t);
  lose('b');
  w.write('next', load('other', 'v2'));
  await t.throwsAsync(cfs(`build ${v2} v2.cfs --store objects`), {
    message: /no longer has the layer sha256:/,
  });
  t.false(w.exists('v2.cfs'));
});

test('the copy that a cache keeps open is removed when the job ends', async (t) => {
  const { w } = await cachedStorage(t);
  t.deepEqual(w.list('tmp'), []);
});
