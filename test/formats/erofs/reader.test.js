import test from 'ava';
import { dumpChunks, listingChunks } from '../../../dist/formats/dump/printer.js';
import { openImage } from '../../../dist/formats/erofs/read/image.js';
import { ComposefsError } from '../../../dist/base/errors.js';
import { imageOf, recordIn } from '../../helpers/images.js';
import { IMAGES, ROOT_LINE, vector, vectorImage } from '../../helpers/vectors.js';
import { mapRecords, readAsBuilt, readAsListed, readPath } from '../../helpers/at-once.js';

const text = (chunks) => Buffer.concat([...chunks]).toString('latin1');

for (const name of IMAGES) {
  test(`${name}: the C tool's listings`, (t) => {
    const listed = readAsListed(openImage(vectorImage(name)));
    t.is(text(dumpChunks(listed)), vector(`listings/${name}.dump.gz`).toString('latin1'));
    t.is(text(listingChunks(listed)), vector(`listings/${name}.ls.gz`).toString('latin1'));
  });

  // No inode refers to that image's last shared xattrs.
  if (name === 'xattr-over-128-shared') continue;
  test(`${name}: the records cover every byte that is not zero`, (t) => {
    const image = vectorImage(name);
    const rest = Buffer.from(image);
    for (const { offset, size } of mapRecords(openImage(image))) rest.fill(0, offset, offset + size);
    // A long list of chunks lies in a block that nothing points to.
    t.true(rest.every((byte) => byte === 0 || byte === 0xff));
  });
}

test('the dump of each vector builds to the same image', (t) => {
  for (const name of IMAGES.filter((other) => other !== 'format-2')) {
    t.true(
      imageOf(text(dumpChunks(readAsBuilt(openImage(vectorImage(name)))))).equals(vectorImage(name)),
      name,
    );
  }
});

test("a hardlinked whiteout's primary name is told by the marks on its parent", (t) => {
  const directories = '/a 0 40755 2 0 0 0 0.0 - - -\n/b 0 40755 2 0 0 0 0.0 - - -\n';
  const image = imageOf(
    `${ROOT_LINE}${directories}/b/w 0 20644 2 0 0 0 0.0 - - -\n/a/l 0 @20644 1 0 0 0 0.0 /b/w - -\n`,
  );
  t.regex(text(dumpChunks(readAsBuilt(openImage(image)))), /^\/a\/l 0 @20644 2 0 0 0 0.0 \/b\/w /m);
});

test('SHA-512 digests come back whole', (t) => {
  const line = `/f 99 100644 1 0 0 0 0.0 ab/cd - ${'5a'.repeat(64)}\n`;
  t.true(text(dumpChunks(readAsListed(openImage(imageOf(ROOT_LINE + line))))).endsWith(line));
});

const FILE = '0 100644 1 0 0 0 0.0 - - -';
const big = (name) =>
  `/${name} 0 40755 2 0 0 0 0.0 - - -\n${Array.from({ length: 20 }, (_, index) => `/${name}/${String(index).padStart(150, 'n')} ${FILE}\n`).join('')}`;
const SAMPLE = `${ROOT_LINE}/d 0 40755 2 0 0 0 0.0 - - -\n/d/aa ${FILE} user.a=1 user.b=2\n/d/bb ${FILE}\n/d/e 0 40755 2 0 0 0 0.0 - - -\n${big('x')}${big('y')}`;

const DAMAGE = {
  'a directory reached twice': [
    /reached twice/,
    '/d/bb',
    (image, at) => image.writeUInt32LE(36, at('dirent', '/d', 'bb')),
  ],
  'directory data that overlaps': [
    /directory data overlaps/,
    '/y',
    (image, at) => image.copy(image, at('inode', '/y') + 16, at('inode', '/x') + 16, at('inode', '/x') + 20),
  ],
  'unsorted names': [/"aa" is out of order/, '/d', (image, at) => image.write('...bbaa', at('names', '/d'))],
  'a repeated name': [/"aa" is repeated/, '/d', (image, at) => image.write('...aaaa', at('names', '/d'))],
  'a slash in a name': [/slash/, '/d', (image, at) => image.write('...a/', at('names', '/d'))],
  'a NUL in a name': [/NUL/, '/d', (image, at) => image.write('...a\0', at('names', '/d'))],
  'an inode past the end': [
    /past the end/,
    '/d/bb',
    (image, at) => image.writeUInt32LE(2 ** 31, at('dirent', '/d', 'bb') + 4),
  ],
  'an xattr longer than its area': [
    /does not fit/,
    '/d/aa',
    (image, at) => image.writeUInt16LE(999, at('xattr', '/d/aa', 'user.b') + 2),
  ],
  'a repeated xattr': [
    /"user.a" comes twice/,
    '/d/aa',
    (image, at) => image.write('a', at('xattr', '/d/aa', 'user.b') + 4),
  ],
  'a compressed inode': [
    /unsupported data layout 1/,
    '/d/bb',
    (image, at) => image.writeUInt16LE(2, at('inode', '/d/bb')),
  ],
  'a stub with two links': [
    /more than one link/,
    '/00',
    (image, at) => image.writeUInt16LE(2, at('inode', '/00') + 6),
  ],
};

for (const [title, [message, path, damage]] of Object.entries(DAMAGE)) {
  test(`refuses ${title}, with its offset and path`, (t) => {
    const [intact, image] = [imageOf(SAMPLE), imageOf(SAMPLE)];
    damage(image, (...record) => recordIn(intact, ...record).offset);
    const { code, details } = t.throws(() => readAsListed(openImage(image)), {
      instanceOf: ComposefsError,
      message,
    });
    t.like({ code, ...details }, { code: 'INVALID_IMAGE', path });
    t.true(details.offset > 1024 && details.offset <= image.length);
  });
}

test('what is not an image is named for what it is', (t) => {
  const image = vectorImage('every-type');
  const cases = [
    [Buffer.from(image).fill(0, 0, 32), /plain EROFS/],
    [vector('dumps/every-type.dump'), /it is a dump/],
    [vector('trees/tree-0.tar.gz'), /tar archive/],
    [image.subarray(0, 8192), /truncated: it has 8192 bytes, and should have 16384/],
    [image.subarray(0, 100), /truncated/],
    [Buffer.alloc(0), /empty/],
    [Buffer.from(image).fill(3, 12, 13), /format version 3/],
  ];
  for (const [data, message] of cases) t.throws(() => openImage(data), { message });
});

test('one path, or a filter, reads a few blocks of a large image', (t) => {
  const names = Array.from({ length: 40_000 }, (_, index) => `/flat/name-${index} ${FILE}\n`);
  const image = imageOf(`${ROOT_LINE}/flat 0 40755 2 0 0 0 0.0 - - -\n${names.join('')}/small ${FILE}\n`);
  let reads = 0;
  const lazily = () =>
    openImage({
      size: image.length,
      read: (into, position) => {
        reads++;
        image.copy(into, 0, position);
        return into;
      },
    });

  for (const index of [0, 1, 12_345, 39_999, 9999]) {
    reads = 0;
    const { tree, row } = readPath(lazily(), `/flat/name-${index}`, { followsLast: true, levels: 0 });
    t.is(tree.table.path(row), `/flat/name-${index}`);
    t.true(reads <= 16 && image.length / 4096 > 500, `${reads} reads`);
  }
  reads = 0;
  t.is(text(listingChunks(readAsListed(lazily(), ['small', 'absent']))), '/small\n');
  t.true(reads <= 6, `${reads} reads`);
});
