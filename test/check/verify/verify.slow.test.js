import test from 'ava';
import { verify } from '../../../dist/index.js';
import { checkedObjects, objectOf, verity } from '../../helpers/data.js';
import { imageOf, recordIn } from '../../helpers/images.js';
import { randomDump } from '../../helpers/random-dump.js';
import { IMAGES, ROOT_LINE, vector, vectorImage } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';
import { A, B, built, OBJECT } from './setting.js';

test('it says what it did and did not check', async (t) => {
  const w = await built(t);
  const states = async (flags) =>
    Object.values((await w.json(`cfs verify image${flags}`)).checks)
      .map((state) => (state === 'passed' ? 'y' : state === 'not-checked' ? '-' : state))
      .join('');
  t.is(await states(''), 'y-y---');
  t.is(await states(' --store store --quick'), 'y-yy--');
  t.is(await states(` --store store --digest SHA256:${verity(w.read('image')).toUpperCase()}`), 'yyyyy-');
  t.is(await states(' --store store --require-verity'), 'y-yyyfailed');
  t.is(await states(' --store tree'), 'y-yfailedfailed-');
  t.is(await states(` --digest ${'0'.repeat(64)}`), 'yfailedy---');
  t.regex(await w.ok('cfs verify image'), /object data +not checked \(pass --store\)/);
});

test('a malformed digest, an absent store and an absent image are usage errors', async (t) => {
  const w = await built(t);
  await w.fails('cfs verify image --digest sha512:abc', 2, /is not a digest/);
  await w.fails('cfs verify image --store absent', 2, /cannot open the store absent/);
  await w.fails('cfs verify absent', 2, /cannot read absent/);
});

test('--quick sees a wrong size, and not wrong data', async (t) => {
  const w = await built(t);
  w.write(OBJECT, B);
  t.like(await w.json('cfs verify image --store store --quick'), {
    exitCode: 0,
    objects: { good: 0, present: 2 },
  });
  w.write(OBJECT, 'short');
  t.like(await w.json('cfs verify image --store store --quick'), {
    exitCode: 1,
    faults: [{ kind: 'wrong-size' }],
  });
});

test('every fault is reported with all its images and paths, and each object is hashed once', async (t) => {
  const w = await built(t);
  await w.sh(
    `ln tree/dir/a tree/link; cp tree/dir/a tree/copy; cfs build tree second --hardlinks; head -c 9000 image > cut; mkdir -p more/${objectOf(B).slice(0, 2)}; mv store/${objectOf(B)} more/${objectOf(B)}`,
  );
  w.write(OBJECT, B);
  let hashed = 0;
  const images = ['image', 'second', 'cut'].map(w.path);
  const onProgress = ({ done, total }) => done === total && (hashed += total);
  const { faults, objects } = await verify(images, { store: [w.path('store'), w.path('more')], onProgress });
  t.like(faults, [
    { kind: 'damaged-image', affected: [{ image: images[2] }] },
    { kind: 'wrong-digest', affected: [{ paths: ['/dir/a'] }, { paths: ['/copy', '/dir/a', '/link'] }] },
  ]);
  t.deepEqual([faults.length, objects.good, objects.bad, hashed], [2, 1, 1, 10_000]);
});

test('a file with no digest is unverifiable, never good', async (t) => {
  const w = workspace(t);
  w.write('image', imageOf(`${ROOT_LINE}/f 5000 100644 1 0 0 0 0.0 plain - -\n`));
  w.write('store/plain', A);
  t.like(await w.json('cfs verify image --store store'), {
    exitCode: 0,
    checks: { contents: 'warned' },
    objects: { good: 0, unverifiable: 1 },
    faults: [{ affected: [{ paths: ['/f'] }] }],
  });
  t.is((await w.json('cfs verify image --store store --strict')).exitCode, 1);
});

test('each fault in the structure is found, all in one run', async (t) => {
  const w = workspace(t);
  const [intact, image] = [1, 2].map(() => imageOf(vector('dumps/every-type.dump')));
  const at = (...record) => recordIn(intact, ...record).offset;
  image.writeUInt16LE(9, at('inode', '/dir') + 6);
  image.writeUInt32LE(37, at('dirent', '/dir', '..'));
  image.writeUInt8(7, at('dirent', '/', 'fifo') + 10);
  image.writeInt32LE(-1, at('xattr-header', '/external'));
  image.writeUInt32LE(5, 1040);
  const found = async (data) =>
    (await verify(w.write('image', data))).faults.map(({ message }) =>
      message.replace(/^damaged image: |,? ?offset \d+/g, ''),
    );
  t.deepEqual(await found(Buffer.concat([image, Buffer.alloc(4096)])), [
    'the xattr filter hides "trusted.overlay.metacopy" from the kernel (/external)',
    'the entry has type 7, but its inode is a fifo (/fifo)',
    'the entry ".." is wrong (/dir)',
    'the link count is 9, and should be 2 (/dir)',
    'the superblock counts 5 inodes, but there are 267 ()',
    'the superblock counts 16384 bytes, but the file has 20480 ()',
  ]);
  for (const path of ['/block', '/socket'])
    intact.writeUInt16LE(0, recordIn(imageOf(vector('dumps/every-type.dump')), 'inode', path).offset + 4);
  t.deepEqual(await found(intact), [
    'the mode 0 has no known file type (/block)',
    'the mode 0 has no known file type (/socket)',
  ]);
});

test('what would make a mount differ from the listing is a fault', async (t) => {
  const w = workspace(t);
  const intact = imageOf(
    `${ROOT_LINE}/d 0 40755 2 0 0 0 0.0 - - - trusted.Overlay.opaque=y\n/f 5000 100644 1 0 0 0 0.0 plain - -\n`,
  );
  const cases = [
    [
      (image) => image.write('o', image.indexOf('Overlay')),
      /would act on the xattr "trusted.overlay.opaque"/,
    ],
    [
      (image) => image.writeUInt32LE(1, recordIn(intact, 'chunks', '/f').offset),
      /a chunk of an external file is not a hole/,
    ],
    [(image) => image.writeUInt16LE(1, 1110), /a feature that composefs does not use/],
    [(image) => image.writeUInt32LE(2, 12), /compact, which none is in format 2/],
  ];
  for (const [change, pattern] of cases) {
    const image = Buffer.from(intact);
    change(image);
    // No filter, so that it hides nothing.
    image.writeUInt32LE(0, recordIn(intact, 'xattr-header', '/d').offset);
    const { faults } = await verify(w.write('image', image));
    t.regex(faults.flatMap(({ kind, message }) => (kind === 'damaged-image' ? message : [])).join(), pattern);
  }
});

test('hidden bytes are a warning without --strict', async (t) => {
  const w = workspace(t);
  w.write('image', vectorImage('empty').fill(1, 600, 601));
  t.like(await w.json('cfs verify image'), {
    exitCode: 0,
    faults: [{ kind: 'not-canonical', severity: 'warning', offset: 600 }],
  });
});

test("the C tool's images and random ones raise no false alarm", async (t) => {
  const w = workspace(t);
  const images = [
    ...IMAGES.map((name) => w.write(name, vectorImage(name))),
    ...Array.from({ length: 60 }, (_, seed) =>
      w.write(`seed-${seed}`, imageOf(randomDump(seed), { maxVersion: seed % 2 })),
    ),
  ];
  t.deepEqual((await verify(images, { strict: true })).faults, []);
});

test('store verify checks objects against their names, and lists strays', async (t) => {
  const w = await built(t);
  const wide = `store/${objectOf(A, 'sha512')}`;
  for (const path of [wide, 'store/notes.txt', 'store/ab/short']) w.write(path, A);
  t.like(await w.json('cfs store verify store'), {
    exitCode: 0,
    objects: 3,
    good: 3,
    strays: ['ab/short', 'notes.txt'],
  });
});

test('store verify finds what is corrupt and removes it, and a build mends the store', async (t) => {
  const w = await built(t);
  const wide = `store/${objectOf(A, 'sha512')}`;
  for (const path of [wide, 'store/notes.txt', 'store/ab/short']) w.write(path, A);
  w.write(OBJECT, B);
  await w.sh(`ln -sf $PWD/tree/b store/${objectOf(B)}`);
  const found = await w.json('cfs store verify store image');
  t.deepEqual(
    [found.exitCode, found.faults.map(({ kind, affected }) => `${kind} ${affected[0].paths}`), found.removed],
    [1, ['wrong-digest /dir/a', 'not-regular /b'], []],
  );
  t.deepEqual((await w.json('cfs store verify store --remove-corrupt')).removed, [objectOf(A), objectOf(B)]);
  t.like(await w.json('cfs store verify store image'), {
    exitCode: 1,
    faults: [{ kind: 'missing' }, { kind: 'missing' }],
  });
  await w.sh('rm store/ab/short; cfs build tree image --store store; cfs store verify store image');
  t.is(checkedObjects(w.path('store')).length, 3);
});
