// Every source gives its files' data, as `ls`, `cat` and `inspect` show.
import { mkdirSync, symlinkSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { build, cat, diff, dump, inspect, list, Tree } from '../../../dist/index.js';
import { cpioOf } from '../../helpers/cpio.js';
import { collect, noise, verity } from '../../helpers/data.js';
import { blobPath, directories, imageBlobs, imageOf, layerBlob, tarOf } from '../../helpers/layers.js';
import { mockRegistry } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import { Repository } from '../../helpers/ostree-writer.js';
import { isolated } from '../../helpers/registry-setting.js';
import { workspace } from '../../helpers/workspace.js';

/** `twin` has the size of `small`, and `large` is hashed in several pieces. */
const FILES = {
  'd/inline': Buffer.from('short\n'),
  'd/large': noise(1_200_000, 1),
  'd/small': noise(3000, 2),
  'd/twin': noise(3000, 3),
};
const LINKS = { 'to-large': 'd/large', 'to-twin': '/d/twin' };

const fileEntries = Object.entries(FILES).map(([name, data]) => ({ name, data }));
const linkEntries = Object.entries(LINKS).map(([name, linkname]) => ({ name, type: '2', linkname }));
const TAR = tarOf([...directories('d'), ...fileEntries, ...linkEntries]);

async function* piped(data) {
  yield data;
}

function directory(w) {
  for (const [name, data] of Object.entries(FILES)) w.write(`tree/${name}`, data);
  for (const [name, target] of Object.entries(LINKS)) symlinkSync(target, w.path(`tree/${name}`));
  return w.path('tree');
}

/** The upper layer replaces one file, and removes another. */
const layersIn = (w) => [
  layerBlob(
    w,
    gzipSync(
      tarOf([
        ...directories('d'),
        ...fileEntries,
        { name: 'd/small', data: noise(3000, 4) },
        { name: 'gone' },
      ]),
    ),
  ),
  layerBlob(w, tarOf([{ name: 'd/small', data: FILES['d/small'] }, { name: '.wh.gone' }, ...linkEntries])),
];

function commitIn(w, mode) {
  const repo = new Repository(w.path('repo'), { mode });
  const files = Object.entries(FILES).map(([name, data]) => [name.slice(2), repo.addFile(data)]);
  const links = Object.entries(LINKS).map(([name, target]) => [
    name,
    repo.addFile('', { mode: 0o120777, target }),
  ]);
  repo.addCommit(repo.addTree(links, [['d', repo.addTree(files)]]));
  return repo.source();
}

function inMemory() {
  const tree = new Tree().addDirectory('d');
  for (const [name, data] of Object.entries(FILES)) tree.addFile(name, data);
  for (const [name, target] of Object.entries(LINKS)) tree.addSymlink(name, target);
  return tree;
}

/** Each makes a source, or a function that gives a fresh pipe. */
const SOURCES = {
  'a directory': directory,
  'a tar': (w) => w.write('a.tar', TAR),
  'a compressed tar in memory': () => gzipSync(TAR),
  'a piped tar': () => () => piped(TAR),
  'a cpio archive': () =>
    cpioOf([
      { name: 'd', mode: 0o40755 },
      ...fileEntries,
      ...Object.entries(LINKS).map(([name, data]) => ({ name, data, mode: 0o120777 })),
    ]),
  'a container image': (w) => imageOf(w, ...layersIn(w)),
  'an ostree commit': (w) => commitIn(w, 'archive'),
  'a commit in a bare repository': (w) => commitIn(w, 'bare-user-only'),
  'a tree in memory': inMemory,
  'a tree that was read from a directory': (w) => Tree.from(directory(w)),
  'a tree that was read from a tar': (w) => Tree.from(w.write('a.tar', TAR)),
};

async function expectFiles(t, source, options) {
  for (const [path, name] of [...Object.keys(FILES).map((own) => [own, own]), ...Object.entries(LINKS)])
    t.true((await collect(cat(source(), path, options))).equals(FILES[name.replace(/^\//, '')]), path);
}

for (const [title, make] of Object.entries(SOURCES)) {
  test(`${title} gives its files, its listing and its figures`, async (t) => {
    const w = workspace(t);
    const made = await make(w);
    const source = typeof made === 'function' ? made : () => made;
    await expectFiles(t, source);
    await expectFiles(t, source, { profile: 'ostree' });
    await build(source(), w.path('image'));
    const entries = await list(source(), { recursive: true });
    t.deepEqual(
      entries.map(({ path }) => path.slice(1)),
      ['d', ...Object.keys(FILES), ...Object.keys(LINKS)],
    );
    t.deepEqual(entries, await list(w.path('image'), { recursive: true }));
    const figures = await inspect(source(), { layout: true });
    t.is(figures.digest, verity(w.read('image')));
    t.deepEqual(figures, await inspect(w.path('image'), { layout: true }));
    await t.throwsAsync(collect(cat(source(), 'gone')), { code: 'NOT_FOUND' });
  });
}

test('a dump and a compressed image give their files from a store, and name the flag without one', async (t) => {
  const w = workspace(t);
  const store = w.path('store');
  await build(TAR, w.path('image'), { store });
  for (const source of [await collect(dump(TAR)), gzipSync(w.read('image'))]) {
    await expectFiles(t, () => source, { store });
    await t.throwsAsync(collect(cat(source, 'd/small')), { message: /name it with --store/ });
  }
});

test('the image options apply to a tree, and leave an image as it is', async (t) => {
  const w = workspace(t);
  w.write('a.tar', TAR);
  const flags = '--exclude-path /d/large --force-uid 7 --hash sha512';
  await w.ok(`cfs build a.tar image ${flags}`);
  t.like(await w.json(`cfs inspect a.tar ${flags}`), {
    digest: verity(w.read('image'), 'sha512'),
    entries: 7,
  });
  t.regex(await w.ok(`cfs ls -l a.tar /d/small ${flags}`), / 7\b/);
  await w.fails(`cfs cat a.tar /d/large ${flags}`, 2, /no such path/);
  const { stdout, stderr } = await w.run('cfs ls image /d/small --exclude-path /d');
  t.is(stdout, '/d/small');
  t.regex(stderr, /shown as it is, so this has no effect: --exclude-path=\/d$/);
});

test('what is no source is still a bad image, and only a true empty tar is an empty tree', async (t) => {
  for (const data of [Buffer.alloc(0), Buffer.alloc(16384), noise(5000), Buffer.from('text\n')])
    for (const look of [list, inspect]) await t.throwsAsync(look(data), { code: 'INVALID_IMAGE' });
  for (const size of [1024, 10240]) t.deepEqual(await list(Buffer.alloc(size)), []);
});

test('a foreign format gets the advice of a build, and an image with a damaged header does not', async (t) => {
  const w = workspace(t);
  const zip = w.write('a.zip', 'PK\x03\x04\0\0');
  for (const look of [list, inspect, (source) => cat(source, 'a').next()])
    await t.throwsAsync(look(zip), { code: 'INVALID_IMAGE', message: /is a zip archive.* run: .*bsdtar/ });
  await build(TAR, w.path('image'));
  await t.throwsAsync(list(w.read('image').fill(0, 0, 4)), { message: /not a composefs image: .*header$/ });
});

test('a file behind /dev/stdin gives the data that a link leads to', async (t) => {
  const w = workspace(t);
  w.write('a.tar', TAR);
  await w.sh('cfs cat /dev/stdin to-twin <a.tar >out');
  t.deepEqual(w.read('out'), FILES['d/twin']);
});

needs('mkfifo')('a tree from a named pipe is listed, and does not wait on the pipe for data', async (t) => {
  const w = workspace(t);
  w.write('a.tar', TAR);
  await w.sh('mkfifo pipe');
  const [tree] = await Promise.all([Tree.from(w.path('pipe')), w.sh('cat a.tar >pipe')]);
  t.deepEqual(await list(tree), await list(TAR));
  await t.throwsAsync(collect(cat(tree, 'd/twin')), { message: /passes by once, so name a store/ });
});

test('a hardlink and a sparse file give their data, from a file and from a pipe', async (t) => {
  const data = noise(700, 5);
  const tar = tarOf([
    { name: 'first', data },
    { name: 'second', type: '1', linkname: 'first' },
    { name: 'first', data: noise(700, 6) },
    { name: 'sparse', type: 'S', hole: 1 << 20, data },
    { name: 'link', type: '2', linkname: 'sparse' },
  ]);
  for (const source of [() => tar, () => piped(tar)]) {
    t.deepEqual(await collect(cat(source(), 'second')), data);
    t.true((await collect(cat(source(), 'link'))).equals(Buffer.concat([Buffer.alloc(1 << 20), data])));
  }
});

needs('cmp')('a large file waits in TMPDIR under no name, and a small one needs no TMPDIR', async (t) => {
  const w = workspace(t);
  const hole = 65 << 20;
  const large = (name, seed) => ({ name, type: 'S', hole, data: noise(512, seed) });
  w.write(
    'a.tar',
    tarOf([
      large('other', 1),
      large('large', 2),
      { name: 'link', type: '2', linkname: 'large' },
      ...fileEntries,
      ...linkEntries,
    ]),
  );
  w.write('expected', Buffer.concat([Buffer.alloc(hole), noise(512, 2)]));
  w.write('twin', FILES['d/twin']);
  mkdirSync(w.path('tmp'));
  await w.sh('cfs cat a.tar link | cmp - expected', { env: { TMPDIR: w.path('tmp') } });
  t.deepEqual(w.list('tmp'), []);
  const env = { TMPDIR: w.path('absent') };
  await w.sh('cfs cat a.tar to-twin | cmp - twin; cat a.tar | cfs cat - d/twin | cmp - twin', { env });
  t.is((await w.fails('cfs cat a.tar large', 2, /cannot write to .*absent/, { env })).stdout, '');
  await w.fails('cfs cat - to-twin', 2, /cannot write to .*absent/, { env, input: TAR });
});

test('an archive that changes between its two readings gives nothing', async (t) => {
  const w = workspace(t);
  const path = w.write('a.tar', TAR);
  // An exclusion that matches nothing is warned of once the tree has been read.
  const onWarning = () => w.write('a.tar', tarOf([{ name: 'd/twin', data: noise(3000, 9) }]));
  await t.throwsAsync(cat(path, 'to-twin', { excludePaths: ['/none'], onWarning }).next(), {
    code: 'SOURCE_CHANGED',
  });
});

test('a registry is asked again only for the layer that has the file, and only if its name misled', async (t) => {
  const w = isolated(t);
  const registry = await mockRegistry(t);
  const layers = layersIn(w);
  const { config, manifest } = imageBlobs(w, layers);
  for (const blob of [config, ...layers]) registry.blobs.set(`app@${blob.digest}`, w.read(blobPath(blob)));
  registry.manifests.set('app@v', { data: w.read(blobPath(manifest)), type: manifest.mediaType });
  const downloads = async (path, expected) => {
    registry.calls.length = 0;
    const data = await w.ok(`cfs cat docker://${registry.host}/app:v ${path}`, {
      encoding: 'buffer',
      stripFinalNewline: false,
    });
    t.true(expected.equals(data));
    return layers.map((layer) => registry.calls.filter(({ reference }) => reference === layer.digest).length);
  };
  t.deepEqual(await downloads('/d/small', FILES['d/small']), [1, 1]);
  t.deepEqual(await downloads('/to-twin', FILES['d/twin']), [2, 1]);
});

test("a profile's file comes from a sparse entry, and from a tree's own source", async (t) => {
  const w = workspace(t);
  const policy = 'etc/selinux/t/contexts/files/file_contexts';
  const tar = (fields) =>
    tarOf([
      ...directories('usr', 'boot', 'sysroot'),
      { name: 'etc/selinux/config', data: 'SELINUXTYPE=t' },
      { name: policy, data: `/usr u:object_r:usr_t\n${'#'.repeat(70)}\n`, ...fields },
    ]);
  const tree = await Tree.from(w.write('a.tar', tar({})), { hash: 'sha512' });
  for (const source of [tar({ type: 'S', hole: 0 }), tree])
    t.regex(String(await collect(dump(source, { profile: 'bootc' }))), /^\/usr .*selinux=u:object_r:usr_t$/m);
});

test('a diff takes the smallest 1,024 MiB from an archive', async (t) => {
  const files = Array.from({ length: 269 }, (_, index) => ({
    name: `f${index + 100}`,
    type: 'S',
    hole: 4_000_000 - index,
    data: 'x',
  }));
  const { changes } = await diff(tarOf([]), tarOf(files), { patch: true });
  t.deepEqual(
    changes.map(({ noPatch }) => noPatch.reason),
    ['no-data', ...Array(268).fill('binary')],
  );
  t.regex(changes[0].noPatch.message, /not among the 1024 MiB/);
});
