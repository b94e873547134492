import { createReadStream, createWriteStream } from 'node:fs';
import fs from 'node:fs/promises';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { describe } from '../../dist/cli/terminal/progress.js';
import {
  build,
  cat,
  digest,
  dump,
  escapeName,
  exportImage,
  list,
  measureFile,
  openImage,
  pull,
  push,
  sign,
  verify,
  Tree,
  unescapeName,
} from '../../dist/index.js';
import { checkedObjects, collect, noise, objectOf, verity, writeFiles } from '../helpers/data.js';
import { needs } from '../helpers/needs.js';
import { seeded } from '../helpers/random.js';
import { EXPECTED, vector, vectorImage, vectorPath } from '../helpers/vectors.js';
import { workspace } from '../helpers/workspace.js';

const TAR = 'trees/tree-0.tar.gz';

const TAR_DIGEST = EXPECTED.trees['tree-0'][''];

test('a URL, a buffer and each kind of stream is a source', async (t) => {
  const path = vectorPath(TAR);
  for (const source of [
    pathToFileURL(path),
    vector(TAR),
    createReadStream(path),
    Readable.toWeb(createReadStream(path)),
    dump(path),
  ])
    t.is((await digest(source)).digest, TAR_DIGEST);
});

test('a URL and each kind of stream is an output', async (t) => {
  const w = workspace(t);
  for (const make of [pathToFileURL, createWriteStream, (file) => Writable.toWeb(createWriteStream(file))]) {
    await build(vectorPath(TAR), make(w.write('image', '')));
    t.is(verity(w.read('image')), TAR_DIGEST);
  }
});

test('an image in a buffer lists as its file does', async (t) => {
  const w = workspace(t);
  await build(vectorPath(TAR), w.path('image'));
  t.deepEqual(await list(w.read('image')), await list(w.path('image')));
});

test('an export can be piped into another call', async (t) => {
  const pipe = new PassThrough();
  const [result] = await Promise.all([digest(pipe), exportImage(vectorPath(TAR), pipe, { format: 'tar' })]);
  t.is(result.digest, TAR_DIGEST);
});

needs('openssl')('an image that has no path is signed, verified, measured and pushed', async (t) => {
  const w = workspace(t);
  const objects = writeFiles(w, 'tree', 5);
  await w.sh(
    'cfs build tree image --store store; openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=a -keyout key -out cert',
  );
  const [data, url] = [w.read('image'), pathToFileURL(w.path('image'))];
  const [store, key, cert, signature] = ['store', 'key', 'cert', 'signature'].map((name) => w.path(name));
  t.like(await sign(createReadStream(url), { key, cert, signature }), { digest: verity(data) });
  await t.throwsAsync(sign(data, { key, cert }), {
    code: 'INVALID_OPTION',
    message: /needs the option signature/,
  });
  const { ok, images } = await verify([data, url, createReadStream(url)], { store, cert, signature });
  t.deepEqual([ok, images.map(({ image }) => image)], [true, ['the data', w.path('image'), 'the data']]);
  for (const input of [data, url, createReadStream(url)]) t.is(await measureFile(input), verity(data));
  await push(data, `oci:${w.path('layout')}`, { store, cert, signature });
  await pull(`oci:${w.path('layout')}`, pathToFileURL(w.path('pulled')), { store: w.path('other'), cert });
  t.true(w.read('pulled').equals(data));
  t.deepEqual(checkedObjects(w.path('other')), objects);
});

test('an empty buffer does not verify', async (t) => {
  t.like(await verify(Buffer.alloc(0)), { ok: false });
});

test('a registry name is refused where an image file is needed, and its login is not shown', async (t) => {
  await t.throwsAsync(openImage('docker://u:secret@127.0.0.1/a'), {
    message: /^an image file is needed here;(?!.*secret)/,
  });
});

test('a handle finds each name of a large directory, and no other', async (t) => {
  const w = workspace(t);
  const { below, pick } = seeded(5);
  const name = () =>
    Array.from({ length: 1 + below(6) }, () => pick(['!', '-', '.', 'a', 'b', 'é', 'x'.repeat(40)])).join('');
  const sizes = new Map(Array.from({ length: 3000 }, (_, index) => [name(), index % 60]));
  for (const dots of ['.', '..']) sizes.delete(dots);
  const tree = new Tree().addDirectory('d').addSymlink('link', 'd');
  for (const [one, size] of sizes) tree.addFile(`d/${one}`, Buffer.alloc(size));
  await build(tree, w.path('image'));
  const image = await openImage(w.path('image'));
  for (const one of [...sizes.keys(), ...Array.from({ length: 2000 }, () => pick([name(), `${name()}\0`]))]) {
    if (one === '.' || one === '..') continue;
    const found = await image
      .lstat(pick(['/d/', 'd//', 'link/', '/d/../d/./']) + one)
      .catch(({ code }) => ({ size: code }));
    t.is(found.size, sizes.get(one) ?? 'NOT_FOUND', one);
  }
  await image.close();
});

test('a source stream that fails ends the call with its cause', async (t) => {
  const broken = new Readable({ read: () => broken.destroy(new Error('cut')) });
  await t.throwsAsync(digest(broken), { code: 'IO', message: /cannot read the stream: cut/ });
});

test('a stream of text is refused', async (t) => {
  await t.throwsAsync(digest(Readable.from(['text'])), { code: 'INVALID_OPTION' });
});

test('a URL that names no file is refused', async (t) => {
  await t.throwsAsync(digest(new URL('http://127.0.0.1/')), { code: 'INVALID_OPTION' });
});

test('a signal ends a call whose stream stalls', async (t) => {
  const stop = new AbortController();
  const stalling = new Readable({ read: () => setImmediate(() => stop.abort()) });
  await t.throwsAsync(digest(stalling, { signal: stop.signal }), { code: 'ABORTED' });
});

test('a build that fails destroys its output stream', async (t) => {
  const output = new PassThrough();
  await t.throwsAsync(build(Buffer.from('/ no dump'), output), { code: 'INVALID_DUMP' });
  t.true(output.destroyed && !output.writableFinished);
});

test('an output stream that fails ends the call with its cause', async (t) => {
  await t.throwsAsync(
    build(new Tree(), new Writable({ write: (data, _, done) => done(new Error('full')) })),
    { code: 'IO', message: /full/ },
  );
});

const largeTree = () => new Tree().addFile('a', noise(3_000_000));

test('an output that is destroyed while it is full rejects the export', async (t) => {
  const stalled = new PassThrough().once('readable', () => stalled.destroy(new Error('gone')));
  await t.throwsAsync(exportImage(largeTree(), stalled, { format: 'tar' }), { code: 'IO', message: /gone/ });
});

test('an output stream that cannot open its file rejects the build', async (t) => {
  const w = workspace(t);
  await t.throwsAsync(build(largeTree(), createWriteStream(w.path('no/image'))), {
    code: 'IO',
    message: /ENOENT/,
  });
});

test('a stream that fails before its turn rejects the call', async (t) => {
  const w = workspace(t);
  await t.throwsAsync(verify([vectorImage('format-2'), createReadStream(w.path('no'))]), {
    code: 'IO',
    message: /ENOENT/,
  });
});

test('a refused option destroys the streams of the call', async (t) => {
  const [input, output] = [new PassThrough(), new PassThrough()];
  await t.throwsAsync(build(input, output, { unknown: 1 }), { code: 'INVALID_OPTION' });
  t.true(input.destroyed && output.destroyed);
});

test('a signal cancels a web stream', async (t) => {
  const stop = new AbortController();
  let isCancelled = false;
  const web = new ReadableStream(
    { pull: () => stop.abort(), cancel: () => void (isCancelled = true) },
    { highWaterMark: 0 },
  );
  await t.throwsAsync(digest(web, { signal: stop.signal }), { code: 'ABORTED' });
  t.true(isCancelled);
});

test('a locked web stream is refused', async (t) => {
  const locked = new ReadableStream();
  locked.getReader();
  await t.throwsAsync(digest(locked), { code: 'INVALID_OPTION', message: /locked/ });
});

/** A handle on the image of `tree`, which has one large file and symlinks to it. */
async function openLinkedTree(t) {
  const w = workspace(t);
  w.write('tree/d/f', noise(3_000_000));
  await w.sh(
    'cd tree; ln -s d to-d; ln -s d/f to-f; ln -s d/f/ slashed; cfs build . ../image --store ../store',
  );
  const image = await openImage(w.path('image'), { store: w.path('store') });
  t.teardown(() => image.close());
  return { w, image };
}

test('a handle resolves paths as node:fs does', async (t) => {
  const { w, image } = await openLinkedTree(t);
  const modeOf = (stats) =>
    stats.then(
      ({ mode }) => mode,
      () => 'refused',
    );
  for (const start of ['d', 'd/f', 'to-d', 'to-f', 'slashed', 'to-d/f'])
    for (const end of ['', '/', '/.', '/..', '/./f'])
      for (const call of ['stat', 'lstat'])
        t.is(
          await modeOf(image[call](start + end)),
          await modeOf(fs[call](`${w.path('tree')}/${start}${end}`)),
          `${call} ${start}${end}`,
        );
  await t.throwsAsync(image.stat(''), { code: 'NOT_FOUND' });
});

test('a handle reads ranges and encodings as node:fs does', async (t) => {
  const { w, image } = await openLinkedTree(t);
  for (const range of [
    { start: 0, end: 9 },
    { start: 2 ** 20 - 1, end: 2 ** 21 },
    { start: 2_999_999 },
    { start: 4e6 },
  ])
    t.true(
      (await collect(image.createReadStream('to-f', range))).equals(
        await collect(createReadStream(w.path('tree/d/f'), range)),
      ),
    );
  t.true((await image.readFile('d/f', 'base64')) === w.read('tree/d/f').toString('base64'));
});

test('a handle refuses to list recursively', async (t) => {
  const { image } = await openLinkedTree(t);
  await t.throwsAsync(image.readdir('d', { recursive: true }), { code: 'INVALID_OPTION' });
});

const [FIRST, SECOND, THIRD] = [1, 2, 3].map((seed) => noise(5000, seed));

/** A tree from a sha512 image, with a directory from the disk and a file from memory, built once as `mixed`. */
async function mixedTree(t) {
  const w = workspace(t);
  w.write('one/a', FIRST);
  w.write('two/b', SECOND);
  await w.ok('cfs build one image --hash sha512 --store store');
  const tree = await (await Tree.from(w.path('image'))).addFromDisk('two', w.path('two'));
  await build(tree.addFile('c', THIRD), w.path('mixed'), { store: w.path('store') });
  return { w, tree };
}

needs('the addon')('what is added to a tree gets the hash of that tree', async (t) => {
  const { w } = await mixedTree(t);
  const files = (await list(w.path('mixed'), { recursive: true })).filter(({ type }) => type === 'file');
  t.deepEqual(
    files.map((file) => file.digest),
    [FIRST, THIRD, SECOND].map((data) => verity(data, 'sha512')),
  );
});

needs('the addon')('a tree that was read with one hash refuses another', async (t) => {
  const w = workspace(t);
  w.write('one/a', FIRST);
  await t.throwsAsync(digest(await Tree.from(w.path('one')), { hash: 'sha512' }), { code: 'INVALID_OPTION' });
});

needs('the addon')('a copy of a tree keeps the data that the original drops', async (t) => {
  const { w, tree } = await mixedTree(t);
  const copy = await Tree.from(tree);
  tree.remove('c');
  t.like(await build(copy.remove('a'), w.path('copy'), { store: w.path('other') }), {
    objects: { added: 2, missing: 0 },
  });
});

needs('the addon')(
  'a tree whose files have left the disk builds only once they are removed from it',
  async (t) => {
    const { w, tree } = await mixedTree(t);
    const copy = await Tree.from(tree);
    tree.remove('c');
    copy.remove('a');
    await w.sh('rm -r two');
    await t.throwsAsync(build(tree, w.path('lost'), { store: w.path('new') }), {
      code: 'SOURCE_CHANGED',
      message: /\/two\/b/,
    });
    await t.throwsAsync(build(copy, w.path('lost'), { store: w.path('new') }), { code: 'SOURCE_CHANGED' });
    t.like(await build(tree.remove('two'), w.path('less'), { store: w.path('store') }), {
      objects: { missing: 0 },
    });
  },
);

needs('the addon')('a tree that was read into one store is not built into another', async (t) => {
  const w = workspace(t);
  w.write('one/a', FIRST);
  const elsewhere = await Tree.from(w.path('one'), { store: w.path('first') });
  await t.throwsAsync(build(elsewhere, w.path('lost'), { store: w.path('new') }), {
    message: /another store/,
  });
});

needs('the addon')(
  'a tree that was read under a profile stores its data by the hash of that profile',
  async (t) => {
    const w = workspace(t);
    const profiled = await Tree.from(new Tree().addFile('c', THIRD), { profile: 'composefs-rs' });
    await build(profiled, w.path('profiled'), { store: w.path('new') });
    t.deepEqual(
      checkedObjects(w.path('new')).map((name) => name.replace('/', '')),
      [verity(THIRD, 'sha512')],
    );
  },
);

test('a new directory adds a link to its parent', (t) => {
  t.deepEqual(
    [...new Tree().addDirectory('d').entries()].map(({ nlink }) => nlink),
    [3, 2],
  );
});

/** A handle on an image with a backslash in one name, and a byte that is not UTF-8 in another. */
async function openOddNames(t) {
  const w = workspace(t);
  const [name, odd, data] = [String.raw`dev-disk-by\x2dlabel.mount`, Buffer.of(0xff), noise(3_000_000)];
  const tree = new Tree()
    .addDirectory('d')
    .addFile(`d/${name}`, data, {
      mode: 0o600,
      uid: 7,
      mtime: { seconds: 1, nanoseconds: 2 },
      xattrs: new Map([['user.a', odd]]),
    });
  tree
    .addHardlink('ab', `d/${name}`)
    .addSymlink('link', `d/${name}`)
    .addFile(odd, 'inline')
    .addDevice('gone', { type: 'character-device', major: 0, minor: 0 });
  const options = { store: w.path('store') };
  await build(tree, w.path('image'), { ...options, verity: 'off' });
  const image = await openImage(w.path('image'), options);
  t.teardown(() => image.close());
  return { w, image, name, odd, data, options };
}

test('a handle gives the metadata of the file behind a symlink', async (t) => {
  const { image, odd, data } = await openOddNames(t);
  t.like(await image.stat('link'), {
    mode: 0o100600,
    uid: 7,
    nlink: 2,
    mtimeNs: 1_000_000_002n,
    digest: verity(data),
    xattrs: [[Buffer.from('user.a'), odd]],
    ino: (await image.stat('ab')).ino,
  });
});

test('a handle gives names literally', async (t) => {
  const { image, name } = await openOddNames(t);
  t.deepEqual(
    [
      await image.readlink('link'),
      (await image.lstat('link')).isSymbolicLink(),
      await image.readdir('d'),
      await image.readdir('d'),
    ],
    [`d/${name}`, true, [name], [name]],
  );
  t.deepEqual((await image.readdir('/', { encoding: 'buffer' })).map(escapeName), [
    'ab',
    'd',
    'gone',
    'link',
    '\\xff',
  ]);
});

test('a handle walks the entries that list gives', async (t) => {
  const { w, image } = await openOddNames(t);
  const walked = [];
  for await (const { bytes, stats } of image.walk()) walked.push([escapeName(bytes), stats.type]);
  t.deepEqual(
    walked,
    (await list(w.path('image'), { recursive: true })).map(({ path, type }) => [path, type]),
  );
});

test('a file with an odd name is read by a handle, and by cat', async (t) => {
  const { w, image, name, data, options } = await openOddNames(t);
  t.true(
    (await collect(image.createReadStream('link'))).equals(data) &&
      (await collect(cat(w.path('image'), escapeName(`d/${name}`), options))).equals(data),
  );
  t.is(String(await image.readFile(unescapeName('\\xff'))), 'inline');
});

test('a handle gives no byte of a bad object', async (t) => {
  const { w, image, data } = await openOddNames(t);
  w.write(`store/${objectOf(data)}`, noise(3_000_000, 1));
  await t.throwsAsync(image.createReadStream('link')[Symbol.asyncIterator]().next(), { code: 'BAD_OBJECT' });
});

test('a handle refuses a path that is absent, or of the wrong type', async (t) => {
  const { image } = await openOddNames(t);
  for (const call of [
    () => image.stat('absent'),
    () => image.readdir('ab'),
    () => image.readlink('d'),
    () => image.readFile('d'),
  ])
    await t.throwsAsync(call, { code: 'NOT_FOUND' });
});

test('a closed handle refuses calls', async (t) => {
  const { image } = await openOddNames(t);
  await image.close();
  await t.throwsAsync(image.stat('/'), { message: /closed/ });
});

needs('setfattr', 'the addon')(
  'the same edits on a tree and on the disk give the same image and store',
  async (t) => {
    const w = workspace(t);
    writeFiles(w, 'tree', 9);
    const options = { hardlinks: true, useEpoch: true };
    await w.sh(`ln tree/d0/f0 tree/d1/second; ln tree/d0/f0 tree/third; ln tree/d2/f2 tree/link; mkdir -p more/sub; seq 99 >'more/é(1).txt'; seq 98 >more/sub/a; ln more/sub/{a,b}
  setfattr -n user.a -v b more/é*; cp -a tree edited; cd edited; rm -r d0; seq 100 >link; chmod 700 d3; cp -a ../more/é* file; cp -a ../more/sub d3/sub`);
    const tree = await Tree.from(w.path('tree'), options);
    tree
      .remove('d0')
      .replace('link', `${await w.ok('seq 100')}\n`)
      .setMetadata('d3', { mode: 0o700 });
    await tree.addFromDisk('file', w.path('more/é(1).txt'));
    await tree.addFromDisk('d3/sub', w.path('more/sub'), options);
    t.like(await build(tree, w.path('a.cfs'), { ...options, store: w.path('a') }), {
      digest: (await build(w.path('edited'), w.path('b.cfs'), { ...options, store: w.path('b') })).digest,
      objects: { missing: 0 },
    });
    t.deepEqual(checkedObjects(w.path('a')), checkedObjects(w.path('b')));
    t.throws(() => tree.remove('d0'), { code: 'NOT_FOUND' });
  },
);

test('a tree is read from a tar stream only with a store', async (t) => {
  await t.throwsAsync(Tree.from(createReadStream(vectorPath(TAR))), { message: /name a store/ });
});

test('metadata that would be passed over is refused', (t) => {
  for (const metadata of [
    { perm: 0o600 },
    null,
    new Map(),
    { mtime: new Date() },
    { mtime: '1' },
    { mtime: { seconds: 1 } },
    { xattrs: new Set() },
    { xattrs: { 'user.a': 1 } },
    { xattrs: ['ab'] },
    { uid: '1' },
  ])
    t.throws(() => new Tree().addFile('a', '', metadata), { code: 'INVALID_OPTION' });
});

test('a tree takes xattrs in the form in which it lists them', (t) => {
  const xattrs = [{ name: 'user.a', value: '\\xff' }];
  t.deepEqual([...new Tree({ xattrs }).entries()][0].xattrs, xattrs);
});

test('a narrow terminal gets a shorter line of progress', (t) => {
  const progress = { phase: 'hash', unit: 'bytes', done: 5 << 20, total: 500 << 20 };
  t.deepEqual(
    [44, 20, 5].map((width) => describe(progress, `[${'.'.repeat(24)}]`, width)),
    ['hashing 5.0 MiB of 500.0 MiB', 'hashing 5.0 MiB', 'hash'],
  );
});

test('--version after a command is explained', async (t) => {
  await workspace(t).fails('cfs build --version', 2, /run "cfs --version"; here it stands for --min-version/);
});
