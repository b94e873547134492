// cpio archives as a source, with GNU cpio as the judge.
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { digest } from '../../../dist/index.js';
import { cpioEntry, cpioOf } from '../../helpers/cpio.js';
import { writeFiles } from '../../helpers/data.js';
import { tarOf } from '../../helpers/layers.js';
import { needs } from '../../helpers/needs.js';
import { workspace } from '../../helpers/workspace.js';

const [DIRECTORY, SYMLINK] = [0o40755, 0o120777];
const digestOf = async (source, options) => (await digest(source, options)).digest;

needs(
  'root',
  'cpio',
  'python3',
)('an archive of GNU cpio is its directory, in every command', async (t) => {
  const w = workspace(t);
  writeFiles(w, 'tree', 3, 700_000);
  await w.sh(String.raw`cd tree; seq 900000 >large; seq 99 >text; echo hi >small; touch empty $'odd\n\xff'
    for f in large small empty; do ln $f $f.2; ln $f d0/$f.3; done
    mknod null c 1 3; ln null null.2; mknod disk b 259 70000; mkfifo fifo; ln -s /no/where link
    python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("socket")'
    chown -h 70000:8 text link; chmod 6751 text; chmod 1700 .; find . -exec touch -hd @4000000000 {} +
    for format in newc crc; do find . -print0 | cpio --quiet -0o -H $format >../$format; done`);
  for (const hardlinks of [false, true])
    for (const archive of ['newc', 'crc'])
      t.is(await digestOf(w.path(archive), { hardlinks }), await digestOf(w.path('tree'), { hardlinks }));
  t.is((await w.json('cfs digest newc')).sourceKind, 'cpio');
  await w.sh(`gzip -1 <crc | cfs build - image --store store --verity off; cfs verify image --store store
    cmp <(cfs dump newc) <(cfs dump tree); cfs pin newc; cfs check tree
    cfs export crc out/ --hardlinks; cfs diff out tree --hardlinks; echo 100 >>tree/text`);
  t.regex((await w.run('cfs diff newc tree --patch --show-private')).stdout, /^ 99\n\+100$/m);
});

const linked = (name, ino, fields) => ({ name, ino, nlink: 2, ...fields });
const LONG = 'x'.repeat(100);

/** Each is a row of archives, and the warning that it gives. */
const ODD = {
  'hardlinks with the data first, last, twice or nowhere': [
    [
      [linked('a1', 1, { data: LONG }), linked('b1', 2), linked('a2', 1), linked('b2', 2, { data: 'b' })],
      [linked('c1', 1, { data: LONG }), linked('c2', 1, { data: LONG }), linked('d1', 2), linked('d2', 2)],
    ],
  ],
  'equal inode numbers that are not one file': [
    [
      [
        linked('a', 1, { data: 'a' }),
        linked('b', 1, { data: 'b', disk: 1 }),
        { name: 'c', ino: 1, data: 'c' },
      ],
      [
        linked('d', 1, { data: 'd' }),
        ...['s1', 's2'].map((name) => linked(name, 2, { mode: SYMLINK, data: name })),
      ],
    ],
  ],
  'hardlinks that differ in data': [
    [
      [
        linked('a1', 1, { data: `${LONG}1` }),
        linked('a2', 1, { data: `${LONG}2` }),
        linked('b1', 2, { data: '1' }),
        linked('b2', 2, { data: '2' }),
      ],
    ],
    /^\/a2 \(and 1 more entry\): the names of this hardlinked file differ/,
  ],
  'hardlinks that differ in metadata': [
    [
      [
        ...[linked('a1', 1, { uid: 1 }), linked('a2', 1, { uid: 2, data: 'a' }), linked('a3', 1, { uid: 3 })],
        ...[1, 2].map((uid) => linked(`empty${uid}`, 2, { uid })),
        ...[1, 2].map((uid) => linked(`device${uid}`, 3, { uid, mode: 0o20600, device: [1, uid] })),
      ],
    ],
    /^\/a2 \(and 3 more entries\): the names/,
  ],
  'entries that replace others': [
    [
      [
        linked('a', 1),
        linked('b', 1, { data: LONG }),
        { name: 'empty', mode: DIRECTORY },
        { name: 'd/f' },
        { name: 'l', mode: SYMLINK, data: 'd' },
      ],
      [
        { name: 'a', data: 'new' },
        { name: 'empty' },
        { name: 'd', mode: 0o40700, uid: 4 },
        { name: 'l', mode: DIRECTORY },
      ],
    ],
  ],
  'a symlink in place of a directory that is not empty': [
    [[{ name: 'lib/f' }], [{ name: 'lib', mode: SYMLINK, data: 'usr/lib' }]],
    /^\/lib: the entry is left out/,
  ],
  'missing parents, a symlink on the way, and padded or absolute names': [
    [
      [
        { name: 'a/b/c' },
        { name: 'l', mode: 0o120644, data: 'a/b\0' },
        { name: 'l/d\0\0\0\0\0' },
        { name: '/top' },
        { name: 'a/TRAILER!!!' },
      ],
    ],
  ],
};

for (const [title, [archives, warning = /^$/]] of Object.entries(ODD)) {
  needs('root', 'cpio')(`${title}: the tree is the one that GNU cpio unpacks`, async (t) => {
    const w = workspace(t);
    archives.forEach((entries, index) => w.write(`part${index}`, cpioOf(entries)));
    await w.sh(
      'umask 022; mkdir -m 755 out; for part in part*; do cpio -D out -idu --no-absolute-filenames <$part; done',
    );
    const [options, warnings] = [{ hardlinks: true, useEpoch: true }, []];
    const joined = Buffer.concat(archives.map(cpioOf));
    const ours = await digestOf(joined, { ...options, onWarning: (text) => warnings.push(text) });
    t.is(ours, await digestOf(w.path('out'), options));
    t.regex(warnings.join('\n'), warning);
  });
}

const COMPRESSORS = [
  'cat',
  'gzip',
  'zstd',
  'xz -T2 --block-size=40000',
  'bzip2 -1',
  'lz4 -l',
  'lz4 -BX -B4',
  'lzop',
  'lzip',
];

needs(
  'zstd',
  'xz',
  'bzip2',
  'lz4',
  'lzop',
  'lzip',
)('no part of an initramfs is lost, whatever comes before it', async (t) => {
  const w = workspace(t);
  const text = Array.from({ length: 30_000 }, (_, index) => (index * index).toString(36)).join();
  // Compressed data does not shrink again, so the formats store some of their blocks as they are.
  const data = Buffer.concat([gzipSync(text), Buffer.from(text)]);
  const pack = async (command, name) =>
    Buffer.from(
      await w.ok(command, { input: cpioOf([{ name, data }]), encoding: 'buffer', stripFinalNewline: false }),
    );
  const tarWith = (names) => digestOf(tarOf(names.map((name) => ({ name, data, mode: 0o644, mtime: 5 }))));
  const [plain, last] = [cpioOf([{ name: 'plain', data }]), await pack('xz --format=lzma', 'last')];
  const expected = await tarWith(['one', 'two', 'plain', 'three', 'last']);
  for (const command of COMPRESSORS) {
    const [one, two, three] = await Promise.all(['one', 'two', 'three'].map((name) => pack(command, name)));
    t.is(
      await digestOf(Buffer.concat([one, two, plain, three, Buffer.alloc(1001), last])),
      expected,
      command,
    );
    await t.throwsAsync(
      digest(Buffer.concat([plain, one.subarray(0, -9)])),
      { code: 'INVALID_ARCHIVE' },
      command,
    );
    await t.throwsAsync(
      digest(Buffer.concat([one, Buffer.from('\0\0\0\0other')])),
      { message: /other data follows/ },
      command,
    );
  }
  t.is(await digestOf(Buffer.concat([Buffer.alloc(5000), gzipSync(plain)])), await tarWith(['plain']));
});

test('an archive that is cut anywhere is refused, and --allow-missing-end takes a cut between entries', async (t) => {
  const entries = [
    { name: 'f', data: 'x'.repeat(69) },
    { name: 'link', mode: SYMLINK, data: 'f' },
  ];
  const whole = cpioOf(entries);
  for (let length = 6; length < whole.length; length++)
    await t.throwsAsync(digest(whole.subarray(0, length)), { message: /truncated/ }, `${length}`);
  const open = Buffer.concat(entries.map(cpioEntry));
  await t.throwsAsync(digest(Buffer.concat([open, Buffer.alloc(512)])), {
    message: /no trailer.*--allow-missing-end/,
  });
  t.is(await digestOf(open, { allowMissingEnd: true }), await digestOf(whole));
  await t.throwsAsync(digest(open.subarray(0, 150), { allowMissingEnd: true }), { message: /is truncated/ });
});

const EMPTY = cpioOf([]);
const withWrongEnd = (data) => data.fill(0xaa, data.length - 8, data.length - 7);

for (const [input, message] of [
  [cpioOf([{ name: 'f', data: 'ab', checksum: 196 }]), /f \(at offset 0\): its data has a bad checksum/],
  [cpioOf([{ name: 'a/../f' }]), /has a "\.\." component/],
  [cpioOf([{ name: 'f' }, { name: 'f/g' }]), /f\/g \(at offset 112\): it lies under "f", which is a file/],
  [cpioOf([{ name: '.' }]), /the root must be a directory/],
  [cpioOf([{ name: 'f', mode: 0o644 }]), /its mode 644 has no known file type/],
  [cpioOf([{ name: 'd', mode: DIRECTORY, data: 'x' }]), /it is a directory, but has data/],
  [cpioOf([{ name: 'l', mode: SYMLINK }]), /the symlink has no target/],
  [cpioOf([{ name: 'l', mode: SYMLINK, data: 'x'.repeat(5000) }]), /its target has 5000 bytes/],
  [cpioOf([{ name: 'c', mode: 0o20600, device: [4096, 0] }]), /device number 4096:0 is too large/],
  [cpioOf([{ name: 'abc', nameSize: 2 }]), /does not end in a NUL/],
  [cpioOf([{ name: 'f', nameSize: 2 ** 32 - 1 }]), /its path has 4294967295 bytes/],
  [cpioOf([{ name: 'f', size: 2 ** 32 - 1 }]), /f \(at offset 0\): the archive is truncated/],
  [cpioOf([{ name: 'TRAILER!!!', data: 'x' }]), /the trailer has data/],
  [cpioOf([{ name: 'f' }]).fill('g', 20, 21), /offset 0: the cpio header is not valid/],
  [withWrongEnd(gzipSync(EMPTY)), /gzip data is damaged or truncated \(incorrect data check/],
  [
    Buffer.concat(
      Array(501)
        .fill([gzipSync(EMPTY), EMPTY])
        .flat(),
    ),
    /more than the limit of 1,000 parts/,
  ],
]) {
  test(`refused: ${message.source}`, (t) =>
    t.throwsAsync(digest(input), { code: 'INVALID_ARCHIVE', message }));
}

test('a tar whose first name looks like cpio stays a tar', async (t) => {
  t.is((await digest(tarOf([{ name: '070701'.padEnd(99, '0') }]))).sourceKind, 'tar');
});
