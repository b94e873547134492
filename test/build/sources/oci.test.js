import { digest } from '../../../dist/index.js';
import { checkedObjects, objectOf } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { blob, manifest, writeIndex } from '../../helpers/oci.js';
import { workspace } from '../../helpers/workspace.js';

const paths = async (w, source) =>
  (await w.ok(`cfs dump ${source}`))
    .split('\n')
    .slice(1)
    .map((line) => line.split(' ')[0]);

needs('python3')('whiteouts hide only what lower layers have, wherever they stand', async (t) => {
  const w = workspace(t);
  const file = (name) => ({ name, data: name.padEnd(100) });
  const lower = ['d/old', 'd/sub/old', 'replaced', 'removed/deep/x', 'kept'].map(file);
  const upper = [
    'd/new',
    'd/.wh..wh..opq',
    'replaced',
    '.wh.replaced',
    '.wh.removed',
    '.wh.never-there',
    'nowhere/.wh.x',
  ].map(file);
  writeIndex(w, { v1: await manifest(w, 'linux/amd64', lower, upper) });
  t.deepEqual(await paths(w, 'oci:layout'), ['/d', '/d/new', '/kept', '/replaced']);
  await w.ok('cfs build oci:layout image --store store');
  t.deepEqual(
    checkedObjects(w.path('store')),
    ['d/new', 'kept', 'replaced'].map((name) => objectOf(Buffer.from(name.padEnd(100)))).sort(),
  );
});

/** A layout with the tags "multi", for five platforms, and "single", for one. */
async function withPlatforms(t) {
  const w = workspace(t);
  const images = [];
  for (const platform of ['linux/amd64', 'linux/arm64/v8', 'linux/arm/v6', 'linux/arm/v7', 'unknown/unknown'])
    images.push(await manifest(w, platform, [{ name: platform.replaceAll('/', '-') }]));
  writeIndex(w, { multi: blob(w, 'index.v1+json', { manifests: images }), single: images[2] });
  return w;
}

needs('python3')('a tag and a platform choose the image', async (t) => {
  const w = await withPlatforms(t);
  for (const [platform, path] of [
    ['linux/arm64', '/linux-arm64-v8'],
    ['linux/arm/v6', '/linux-arm-v6'],
    ['linux/arm', '/linux-arm-v7'],
    ['linux/x86_64', '/linux-amd64'],
  ]) {
    t.deepEqual(await paths(w, `oci:layout:multi --platform ${platform}`), [path]);
  }
  t.deepEqual(await paths(w, 'oci:layout:single'), ['/linux-arm-v6']);
});

needs('python3')('a tag or a platform that chooses no image is refused, with the choices', async (t) => {
  const w = await withPlatforms(t);
  await w.fails('cfs digest oci:layout', 2, /several images.*multi, single/);
  await w.fails('cfs digest oci:layout:other', 2, /no tag "other".*multi, single/);
  await w.fails(
    'cfs digest oci:layout:multi --platform linux/s390x',
    2,
    /no image for linux\/s390x.*linux\/amd64, linux\/arm64\/v8/,
  );
  await w.fails('cfs digest oci:layout:single --platform linux/amd64', 2, /no image for linux\/amd64/);
});

needs('python3')('a pin records the platform', async (t) => {
  const w = await withPlatforms(t);
  await w.ok('cfs pin oci:layout:multi');
  t.like(JSON.parse(w.text('composefs.lock.json')), {
    source: 'oci:layout:multi',
    options: { platform: process.arch === 'x64' ? 'linux/amd64' : 'linux/arm64' },
  });
  await w.ok('cfs check');
});

needs('python3')('every blob is held to its digest', async (t) => {
  const w = workspace(t);
  const image = await manifest(w, 'linux/amd64', [{ name: 'f', data: 'x'.repeat(100) }]);
  writeIndex(w, { v1: image });
  const read = () => digest(`oci:${w.path('layout')}`);
  for (const part of [image, ...image.parts]) {
    const file = `layout/blobs/${part.digest.replace(':', '/')}`;
    const intact = w.read(file);
    w.write(file, Buffer.from(intact).fill(1, 20, 21));
    await t.throwsAsync(read, { code: 'INVALID_ARCHIVE', message: new RegExp(`${part.digest} is damaged`) });
    w.write(file, Buffer.concat([intact, Buffer.from(' ')]));
    await t.throwsAsync(read, { message: /bytes, and should have/ });
    await w.ok(['rm', file]);
    await t.throwsAsync(read, { message: /is missing from the layout/ });
    w.write(file, intact);
  }
  writeIndex(w, { v1: { ...image, digest: 'sha256:../../../outside' } });
  await t.throwsAsync(read, { message: /index.json: manifests.0.digest is not valid/ });
});

const LINKED_LOWER = [
  { name: 'real/f', data: 'data' },
  { name: 'l', type: '2', linkname: 'real' },
];

needs('python3')('a hardlink outlives a whiteout of its target', async (t) => {
  const w = workspace(t);
  writeIndex(w, {
    moved: await manifest(w, 'linux/amd64', LINKED_LOWER, [
      { name: 'g', type: '1', linkname: 'real/f' },
      { name: 'real/.wh.f' },
    ]),
  });
  t.deepEqual(await paths(w, 'oci:layout:moved'), ['/g', '/l', '/real']);
});

needs('python3')('a whiteout may lie under a symlink only if its layer replaces that symlink', async (t) => {
  const w = workspace(t);
  writeIndex(w, {
    under: await manifest(w, 'linux/amd64', LINKED_LOWER, [{ name: 'l/.wh.f' }]),
    replaced: await manifest(w, 'linux/amd64', LINKED_LOWER, [
      { name: 'l/.wh..wh..opq' },
      { name: 'l', type: '5' },
    ]),
  });
  t.deepEqual(await paths(w, 'oci:layout:replaced'), ['/l', '/real', '/real/f']);
  await w.fails('cfs digest oci:layout:under', 2, /l\/\.wh\.f .*the whiteout lies under a symlink/);
});
