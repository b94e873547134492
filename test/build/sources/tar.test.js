import test from 'ava';
import { build, digest } from '../../../dist/index.js';
import { checkedObjects, noise, objectOf } from '../../helpers/data.js';
import { ENGINES, needs } from '../../helpers/needs.js';
import { pythonTar } from '../../helpers/python-tar.js';
import { EXPECTED, optionsOf, unpackVector, vector, vectorPath } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

const TREE_0 = EXPECTED.trees['tree-0'][''];

for (const [name, digests] of Object.entries(EXPECTED.trees)) {
  test(`${name} has the digests of its unpacked tree, without root`, async (t) => {
    const w = workspace(t);
    const user = w.unprivileged();
    w.write('tree.tar', vector(`trees/${name}.tar.gz`));
    for (const [flags, expected] of Object.entries(digests)) {
      t.is((await digest(vectorPath(`trees/${name}.tar.gz`), optionsOf(flags))).digest, expected, flags);
      t.is(await w.ok(`cfs digest tree.tar ${flags}`.trim(), user), expected, flags);
    }
  });
}

for (const { engine, env, need } of ENGINES) {
  needs(need, 'root')(`${engine}: a tar fills the store as its directory does`, async (t) => {
    const w = workspace(t, env);
    await w.sh(`${unpackVector('tree-0', 'tree')} cfs build tree image --store from-tree`);
    t.is(
      await w.ok(['cfs', 'build', vectorPath('trees/tree-0.tar.gz'), 'image', '--store', 'from-tar']),
      TREE_0,
    );
    t.deepEqual(checkedObjects(w.path('from-tar')), checkedObjects(w.path('from-tree')));
    t.deepEqual(w.list('from-tar'), w.list('from-tree'));
  });
}

for (const program of ['gzip', 'zstd', 'xz']) {
  needs(program)(
    `${program} is told by content, in a file or a pipe, and its damage is an error`,
    async (t) => {
      const w = workspace(t);
      w.write('plain', vector('trees/tree-0.tar.gz'));
      t.is(await w.sh(`${program} < plain | tee packed | cfs digest -`), TREE_0);
      t.is(await w.ok('cfs digest packed'), TREE_0);
      await w.sh('head -c -5 packed > cut');
      await w.fails('cfs digest cut', 2, new RegExp(`cut: the ${program} data is damaged or truncated`));
    },
  );
}

needs('xz')('a missing decompressor is named', async (t) => {
  const w = workspace(t);
  w.write('plain', vector('trees/tree-0.tar.gz'));
  await w.sh(`xz -q plain; ln -s '${process.execPath}' ../path/node`);
  await w.fails('cfs digest plain.xz', 2, /compressed with xz, which is not installed/, {
    env: { PATH: `${w.top}/path` },
  });
});

needs('python3')(
  'a later entry replaces an earlier one, and a directory with no entry is 0755',
  async (t) => {
    const w = workspace(t);
    await pythonTar(w, 'archive', [
      { name: 'a/b/f', data: 'A'.repeat(100) },
      { name: 'link', type: '1', linkname: 'a/b/f' },
      { name: '/a/b/f', data: 'new', pax_headers: { mtime: '-1.5' } },
      { name: 'a/b', type: '5', mode: 0o700, uid: 5 },
      { name: 'gone/x', data: 'B'.repeat(100) },
      { name: 'gone', type: '2', linkname: 'a' },
    ]);
    const object = objectOf(Buffer.from('A'.repeat(100)));
    await w.ok('cfs build archive image --store store --hardlinks');
    t.deepEqual(
      (await w.ok('composefs-info dump image'))
        .split('\n')
        .map((line) => line.split(' ').toSpliced(1, 1).slice(0, 9).join(' ')),
      [
        '/ 40755 3 0 0 0 0.0 - -',
        '/a 40755 3 0 0 0 0.0 - -',
        '/a/b 40700 2 5 0 0 0.0 - -',
        '/a/b/f 100644 1 0 0 0 -2.500000000 - new',
        '/gone 120777 1 0 0 0 0.0 a -',
        `/link 100644 1 0 0 0 0.0 ${object} -`,
      ],
    );
    t.deepEqual(checkedObjects(w.path('store')), [object]);
  },
);

needs('python3')('a hardlink keeps the data of an excluded name', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'linked', [
    { name: 'a', data: 'A'.repeat(100) },
    { name: 'b', type: '1', linkname: 'a' },
  ]);
  await pythonTar(w, 'alone', [{ name: 'b', data: 'A'.repeat(100) }]);
  t.is(await w.ok('cfs digest linked --exclude-path a --hardlinks'), await w.ok('cfs digest alone'));
});

const sparse = (size, map) => ({
  name: 'f',
  data: 'x',
  pax_headers: { 'GNU.sparse.size': size, 'GNU.sparse.map': map },
});

needs('python3')('a huge hole costs nothing', async (t) => {
  const w = workspace(t);
  await pythonTar(w, 'archive', [sparse(String(2 ** 52), '7,1')]);
  t.regex(await w.ok('cfs dump archive'), /^\/f 4503599627370496 100644 /m);
});

const REFUSED = [
  [[{ name: 'a/../../f' }], /"a\/\.\.\/\.\.\/f" has a "\.\." component/],
  [[{ name: 'f' }, { name: 'f/g' }], /which is a file, not a directory/],
  [[{ name: 'l', type: '1', linkname: 'absent' }], /target "absent" is not earlier in the archive/],
  [[{ name: 'l', type: '1', linkname: '../f' }], /"\.\." component/],
  [[{ name: 'l', type: '2' }], /l \(at offset 0\): the symlink has no target/],
  [[{ name: '.', type: '2', linkname: 'x' }], /the root must be a directory/],
  [[{ name: 'n'.repeat(256) }], /256 bytes/],
  [[{ name: 'f', type: 'Q' }], /unknown type "Q"/],
  [[{ name: 'f', uid: 2 ** 32 }], /its uid is not a number from 0 to 4294967295/],
  [[{ name: 'f', pax_headers: { mtime: 'soon' } }], /the mtime "soon"/],
  [
    [
      {
        name: 'f',
        pax_headers: { 'SCHILY.acl.access': 'user::rw-,user:alice:r--,group::r--,mask::r--,other::r--' },
      },
    ],
    /has a name but no id/,
  ],
  [
    [{ name: 'f', pax_headers: { 'SCHILY.xattr.user.big': 'v'.repeat(40_000) } }],
    /f \(at offset \d+\): the xattrs take/,
  ],
  [[sparse('10', '20,1')], /sparse map is malformed/],
  [[sparse('10', '0,5')], /covers 5 bytes, but 1 are stored/],
];

needs('python3')('a bad entry is refused with its path', async (t) => {
  const w = workspace(t);
  for (const [entries, message] of REFUSED) {
    await pythonTar(w, 'archive', entries);
    await t.throwsAsync(digest(w.path('archive')), { message });
  }
});

test('a truncated or damaged archive is refused, and leaves nothing', async (t) => {
  const w = workspace(t);
  w.write('tree/small', noise(700));
  w.write('tree/large', noise(2 ** 20));
  await w.sh('tar --format=pax -b1 -cf archive -C tree small large');
  const archive = w.read('archive');
  const options = { store: w.path('store') };
  for (const length of [
    300,
    512,
    600,
    1024,
    1536,
    1700,
    2236,
    2560,
    9000,
    archive.length - 1024,
    archive.length - 600,
  ]) {
    await t.throwsAsync(
      build(w.write('cut', archive.subarray(0, length)), w.path('image'), options),
      { code: 'INVALID_ARCHIVE', message: /truncated/ },
      `${length}`,
    );
  }
  await t.throwsAsync(digest(w.write('bad', Buffer.from(archive).fill('X', 2560, 2561))), {
    message: /offset 2560: the header has a bad checksum/,
  });
  await t.throwsAsync(digest(w.write('bad', Buffer.from(archive).fill(0, 2560, 3072))), {
    message: /offset 2560: a header is all zeros/,
  });
  t.deepEqual([w.list('store'), w.exists('image')], [[], false]);
});
