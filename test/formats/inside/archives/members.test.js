// tar, cpio and ar archives: what differs in two, what will vary in one, and the rules.
import test from 'ava';
import { withChecksums } from '../../../fuzz/tar-checksums.js';
import { cpioOf } from '../../../helpers/cpio.js';
import { arOf, gzipOf, joined } from '../../../helpers/inside-samples.js';
import {
  BUILT,
  causes,
  checkNoChangeHides,
  foreseen,
  isNoise,
  LATER,
  patched,
  placesOf,
  ruled,
  shortHash,
} from '../../../helpers/inside.js';
import { tarOf } from '../../../helpers/layers.js';

test('no changed byte of a tar archive passes for noise', async (t) => {
  const [a, b] = [BUILT, LATER].map((mtime) =>
    tarOf([{ name: 'a', data: 'text', mtime, pax: { atime: mtime, uid: 7 } }]).subarray(0, 2100),
  );
  const noise = [
    // The name of the pax header and its time.
    ...[[0, 100], ...placesOf(b, String(LATER))],
    // The byte that ends the size, the mtime and the checksum.
    ...[0, 1024].map((header) => [header + 135, 21]),
  ];
  await checkNoChangeHides(t, a, b, { noise, mend: withChecksums });
});

test('a pax time with more digits is just another time', async (t) => {
  const [a, b] = ['5.5', '5.123456789'].map((ctime) => tarOf([{ name: 'a', pax: { ctime } }]));
  t.deepEqual(await causes(a, b), ['a:tar-time']);
});

test('the order of two members with one path is no noise', async (t) => {
  const members = [
    { name: 'a', data: 'good' },
    { name: './a', data: 'evil' },
  ];
  for (const write of [tarOf, cpioOf]) t.false(await isNoise(write(members), write(members.toReversed())));
});

test('a member that moves past a global header is no noise', async (t) => {
  const members = [{ name: 'a' }, { name: 'b', globalPax: { uid: 7 } }];
  t.false(await isNoise(tarOf(members), tarOf(members.toReversed())));
});

test('in an archive, only the members that may be of the build are searched', async (t) => {
  const data = 'see /tmp/tmp.aB3dE6gH9k/x';
  const members = Object.entries({ old: 1e9, fixed: 0, built: BUILT }).map(([name, mtime]) => ({
    name,
    mtime,
    data,
  }));
  t.deepEqual(await foreseen(tarOf(members)), ['built:build-path', 'built:tar-time', 'fixed:build-path']);
  t.deepEqual(await foreseen(tarOf([members[0], { name: 'clamped', mtime: 1.5e9, data }])), [
    'clamped:build-path',
  ]);
});

const cpioAt = (mtime, ino, checksum) =>
  cpioOf([
    { name: 'd', mode: 0o40755, ino, mtime, nlink: ino % 7, disk: 3 },
    { name: 'd/a', ino: ino + 1, mtime, nlink: 2 },
    { name: 'd/b', ino: ino + 1, mtime, nlink: 2, data: 'ab', checksum },
    { name: 'null', mode: 0o20666, ino: ino + 2, mtime, device: [1, 3] },
  ]);

test('no changed byte of a cpio archive passes for noise', async (t) => {
  const [a, b] = [cpioAt(BUILT, 1000, 195), cpioAt(LATER, 2000, 195)];
  const headers = [...b.toString('latin1').matchAll(/07070[12]/g)].map(({ index }) => index);
  const numbers = (header, ...indexes) => indexes.map((index) => [header + 6 + 8 * index, 8]);
  const noise = [
    ...headers.flatMap((header) => numbers(header, 5)),
    // Inodes and devices count only for hard links, and the count of links only for files.
    ...[0, 3, 4].flatMap((index) => numbers(headers[index], 0, 7, 8)),
    ...numbers(0, 4),
  ];
  // Hex digits mean the same in either case.
  const mend = (data) =>
    data.toString('latin1').toLowerCase() === b.toString('latin1').toLowerCase() ? b : data;
  await checkNoChangeHides(t, a, b, { noise, mend });
});

test('a wrong checksum is no noise, though the data differs only in noise', async (t) => {
  const archive = (time, error) => {
    const data = gzipOf('a', time);
    return cpioOf([{ name: 'a', data, checksum: data.reduce((sum, byte) => sum + byte, error) }]);
  };
  t.deepEqual(await causes(archive(BUILT, 0), archive(LATER, 0)), ['a:gzip-time']);
  t.deepEqual(await causes(archive(BUILT, 0), archive(LATER, 1)), ['a:gzip-time', 'a:member-checksum']);
});

test('the rule cpio gives these bytes for ever', async (t) => {
  const archives = (mtime, ino) =>
    joined(cpioAt(mtime, ino), '\0\0\0\0', cpioAt(mtime, ino, 195), gzipOf('a', 5));
  const edited = await ruled(archives(BUILT, 1000));
  t.deepEqual(await ruled(archives(LATER, 2000)), edited);
  t.is(shortHash(edited), '01b2ddc07863d96f');
  t.is(shortHash(await ruled(archives(LATER, 1000), { timeFor: () => BUILT })), '19f38595dd004358');
});

test('the rule cpio leaves alone what it does not fully understand', async (t) => {
  const file = cpioAt(BUILT, 1000);
  for (const odd of [
    file.subarray(0, -10),
    file.subarray(0, -124),
    joined(file, 'more'),
    patched(file, 120, 'X'),
  ])
    t.is(await ruled(odd), undefined);
});

/** An index with the symbol `f` in the first member and `g` in the second, and a table of long names. */
const library = (options) =>
  arOf(
    [
      ['/', '\0\0\0\x02\0\0\0\xa8\0\0\0\xe8f\0g\0'],
      ['//', 'a-name-that-is-long.o/\n'],
      ['a.o/', 'one'],
      ['/0', 'more'],
    ],
    options,
  );

test('no changed byte of an ar archive passes for noise', async (t) => {
  const [a, b] = [BUILT, LATER].map((mtime) => library({ mtime }));
  await checkNoChangeHides(t, a, b, { noise: placesOf(b, '`\n').map(([at]) => [at - 42, 12]) });
  t.deepEqual(await foreseen(a), ['a-name-that-is-long.o:ar-time', 'a.o:ar-time', 'ar-time']);
});

test('a symbol that moves to another member of the same name is a real change', async (t) => {
  const archive = (offset, mtime) =>
    arOf(
      [
        ['/', `\0\0\0\x01\0\0\0${offset}f\0`],
        ['a.o/', 'ab'],
        ['a.o/', 'cd'],
      ],
      { mtime },
    );
  t.deepEqual(await causes(archive('\x4e', 1), archive('\x8c', 2)), ['a.o:ar-time', 'ar-index', 'ar-time']);
});

test('the rule ar gives these bytes for ever', async (t) => {
  const file = library({ mtime: LATER, uid: 1000 });
  t.deepEqual(await ruled(file), library());
  t.deepEqual(await ruled(file, { timeFor: () => BUILT }), library({ mtime: BUILT }));
  t.is(shortHash(await ruled(file)), '213b4c30933a93e8');
});

test('the rule ar leaves alone a truncated archive, a Debian package, and times of 0', async (t) => {
  const deb = arOf([['debian-binary', '2.0\n']], { mtime: LATER });
  for (const file of [library({ mtime: LATER }).subarray(0, -1), deb, library()])
    t.is(await ruled(file, { timeFor: () => BUILT }), undefined);
});
