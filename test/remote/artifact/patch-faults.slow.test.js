// Pushes and pulls with patches, where the input is odd or something is damaged.
import { hash } from 'node:crypto';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import test from 'ava';
import { Artifact } from '../../../dist/remote/artifact/artifact.js';
import { formatPatchList, parsePatchList, sharedKeys } from '../../../dist/remote/artifact/patch-list.js';
import { ObjectUnpacker } from '../../../dist/remote/artifact/unpack.js';
import { build, pull, push } from '../../../dist/index.js';
import { pairFiles } from '../../../dist/remote/delta/pairing.js';
import { paced } from '../../../dist/system/process/pace.js';
import { StoreWriter } from '../../../dist/store/write/writer.js';
import { checkedObjects, noise, verity } from '../../helpers/data.js';
import { workspace } from '../../helpers/workspace.js';

const edited = (data) => Buffer.concat([Buffer.from('new'), data]);
const someFiles = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`f${index}`, noise(20_000, index)]));

/** Pushes `files` as `oci:lay:v1`, and their edited forms as `oci:lay:v2`. The store `got` has the first version. */
async function updated(t, files = someFiles(2)) {
  const w = workspace(t);
  for (const [name, data] of Object.entries(files)) {
    w.write(`v1/${name}`, data);
    w.write(`v2/${name}`, edited(data));
  }
  const [store, warnings] = [w.path('objects'), []];
  const onWarning = (text) => warnings.push(text);
  const tag = (version) => `oci:${w.path('lay')}:${version}`;
  await build(w.path('v1'), w.path('v1.cfs'), { store });
  cpSync(store, w.path('got'), { recursive: true });
  const { digest } = await build(w.path('v2'), w.path('v2.cfs'), { store });
  await push(w.path('v1.cfs'), tag('v1'), { store });
  const pushUpdate = (to, base = tag('v1')) =>
    push(w.path('v2.cfs'), to, { store, base, delta: true, onWarning });
  await pushUpdate(tag('v2'));
  const pullUpdate = (from = tag('v2')) =>
    pull(from, w.path('got.cfs'), { store: w.path('got'), base: w.path('v1.cfs'), digest, onWarning });
  return { w, tag, warnings, pushUpdate, pullUpdate };
}

/** Replaces a layer of `oci:lay:v2`, with all digests kept right. */
async function replaceLayer(w, type, change) {
  const read = ({ digest }) => w.read(`lay/blobs/${digest.replace(':', '/')}`);
  const put = (descriptor, data) => {
    w.write(`lay/blobs/sha256/${hash('sha256', data)}`, data);
    Object.assign(descriptor, { digest: `sha256:${hash('sha256', data)}`, size: data.length });
  };
  const index = JSON.parse(w.text('lay/index.json'));
  const manifest = JSON.parse(read(index.manifests.at(-1)));
  const layers = (name) => manifest.layers.filter(({ mediaType }) => mediaType.includes(`.${name}.`));
  put(layers(type)[0], await change(read(layers(type)[0]), layers));
  put(index.manifests.at(-1), Buffer.from(JSON.stringify(manifest)));
  w.write('lay/index.json', JSON.stringify(index));
}

const changeList = (w, change) =>
  replaceLayer(w, 'patch-list', async (data, layers) => {
    const packSizes = layers('pack').map(({ size }) => size);
    const list = await paced(parsePatchList(data, layers('patches')[0].size, packSizes), {});
    change(list);
    return paced(formatPatchList(list), {});
  });

/** The old path for each new path that gets a partner. Both trees are given as sizes by path. */
async function partnersOf(old, next) {
  const files = (sizes) => Object.entries(sizes).map(([path, size]) => ({ path, size, digest: path }));
  const partners = await paced(
    pairFiles(files(old), files(next), () => true),
    {},
  );
  return Object.fromEntries([...partners].map(([digest, { path }]) => [digest, path]));
}

test('a large old file is the partner of only one of the small files that replace it', async (t) => {
  const partners = await partnersOf({ '/p-0': 20e6 }, { '/p-1': 2000, '/p-2': 2000, '/p-3': 10e6 });
  t.deepEqual(partners, { '/p-1': '/p-0', '/p-3': '/p-0' });
});

test('files of one name keep their own partners when their directories are renamed', async (t) => {
  const partners = await partnersOf({ '/F/A/bin': 99, '/G/A/bin': 99 }, { '/F/B/bin': 99, '/G/B/bin': 99 });
  t.deepEqual(partners, { '/F/B/bin': '/F/A/bin', '/G/B/bin': '/G/A/bin' });
});

test('a name that changes only its case keeps its partner', async (t) => {
  t.deepEqual(await partnersOf({ '/my.plist': 99 }, { '/My.plist': 99 }), { '/My.plist': '/my.plist' });
});

test('an object with several names takes the old file that is nearest in size', async (t) => {
  const old = [
    { path: '/a', size: 500, digest: 'a' },
    { path: '/b', size: 9000, digest: 'b' },
  ];
  const changed = old.map(({ path }) => ({ path, size: 9003, digest: 'new' }));
  const partners = await paced(
    pairFiles(old, changed, () => false),
    {},
  );
  t.is(partners.get('new').path, '/b');
});

test('digests that start with the same 8 bytes are found', (t) => {
  const digests = ['0123456789abcdef00', '0123456789abcdee00', '0123456789abcdef11'];
  t.deepEqual([...sharedKeys(digests)], ['0123456789abcdef']);
});

test('an object that a list names twice is fetched once', async (t) => {
  const { w, warnings, pullUpdate } = await updated(t);
  await changeList(w, ({ groups: [{ members }] }) => members.push(members[0]));
  const { fetched } = await pullUpdate();
  t.deepEqual([fetched.objects, warnings], [2, []]);
});

test('a pull gets objects whose places in a list overlap', async (t) => {
  const { w, pullUpdate } = await updated(t, someFiles(3));
  await changeList(w, ({ groups, places }) => {
    for (const { old } of groups[0].members) old.size++;
    for (const key of places.keys()) places.set(key, { pack: 0, offset: 0, length: 20_020 });
  });
  t.is((await pullUpdate()).fetched.objects, 3);
  t.is(checkedObjects(w.path('got')).length, 6);
});

test('a fetch that may not go on stops between the bundles of one download', async (t) => {
  const data = Buffer.alloc(17 << 20, noise(40_000));
  const { w, tag } = await updated(t, { large: data });
  const object = { digest: verity(edited(data)), size: data.length + 3 };
  const [artifact, store] = [await Artifact.open(tag('v2'), {}), new StoreWriter(w.path('got'), 'off', {})];
  t.teardown(() => {
    store.close();
    return artifact.close();
  });
  let [asked, reports] = [0, 0];
  const outcomes = { mayGoOn: () => ++asked === 1, onObject: () => reports++ };
  await new ObjectUnpacker(artifact, {}).fetch(await store.claimObjects([object]), store, outcomes);
  t.deepEqual({ asked, reports }, { asked: 2, reports: 0 });
});

test('a pull takes the whole image if its --base is no image any more', async (t) => {
  const { w, warnings, pullUpdate } = await updated(t);
  w.write('v1.cfs', Buffer.alloc(8192));
  await pullUpdate();
  t.true(w.read('got.cfs').equals(w.read('v2.cfs')));
  t.regex(warnings.join('\n'), /^\S+v1\.cfs: .*; the whole image is downloaded$/);
});

test('a pull that is repeated needs its --base no more', async (t) => {
  const { w, pullUpdate } = await updated(t);
  await pullUpdate();
  rmSync(w.path('v1.cfs'));
  t.true((await pullUpdate()).ok);
});

test('a damaged list in an archive is named as the cause, and not the store', async (t) => {
  const { w, pushUpdate, pullUpdate } = await updated(t);
  await pushUpdate(`oci-archive:${w.path('up.tar')}`);
  const archive = readFileSync(w.path('up.tar'));
  archive[archive.indexOf('cfs patch list 1')]++;
  const { failures } = await pullUpdate(`oci-archive:${w.write('up.tar', archive)}`);
  t.regex(failures[0].message, /its list of patches from the image \w+ cannot be used/);
});

test('many patches that lack their old objects are one error with a count', async (t) => {
  const { w, pushUpdate } = await updated(t, someFiles(8));
  await pushUpdate(`oci-archive:${w.path('up.tar')}`);
  const { stdout } = await w.run('cfs pull oci-archive:up.tar got.cfs --store empty --base v1.cfs');
  t.regex(stdout, /^error: 8 objects: .*its patch needs the object .*which the store lacks$/m);
});

test('a push does not call a base useless where every file has a patch from it', async (t) => {
  t.deepEqual((await updated(t)).warnings, []);
});

test('a push warns if its base is the same image', async (t) => {
  const { tag, warnings, pushUpdate } = await updated(t);
  await pushUpdate(tag('v2'), tag('v2'));
  t.regex(warnings.join('\n'), /:v2 is this image already, and its patches are not carried over/);
});
