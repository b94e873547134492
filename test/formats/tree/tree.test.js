import test from 'ava';
import { build, digest, Tree } from '../../../dist/index.js';
import { checkedObjects, noise, objectOf } from '../../helpers/data.js';
import { EXPECTED } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

test("a tree in memory has the C tool's digest for the same dump", async (t) => {
  const tree = new Tree()
    .addDevice('/block', { type: 'block-device', major: 8, minor: 1 }, { mode: 0o660 })
    .addDevice('/char', { type: 'character-device', major: 1, minor: 3 }, { mode: 0o666 })
    .addDirectory('/dir')
    .addFile('/empty', '')
    .addFifo('/fifo')
    .addFile('/inline', 'hello\n')
    .addObject('/external', {
      size: 5000,
      digest: '73ce23e323db47db36e48d6c9c6b45fa63511945b6c82e6eccf5ce5cf7d34fb8',
    })
    .addFile('/setuid', 'x', { mode: 0o4755 })
    .addSocket('/socket', { mode: 0o755 })
    .addSymlink('/symlink', 'dir');
  t.is((await digest(tree)).digest, EXPECTED.dumps['every-type']['']);
});

test('its data goes to the store, with either hash, and a build does not change it', async (t) => {
  const w = workspace(t);
  const files = [noise(65), noise(2 ** 20 + 1)];
  const tree = new Tree({ mtime: { seconds: -2, nanoseconds: 5 } })
    .addFile('a', files[0], { uid: 7, xattrs: { 'user.k': Buffer.of(255) } })
    .addFile(Buffer.of(0xfe), files[1])
    .addHardlink('b', 'a');
  const before = [...tree.entries()];
  t.like(before, [
    { path: '/', mtime: '-1.999999995' },
    { path: '/a', nlink: 2, xattrs: [{ name: 'user.k', value: '\\xff' }] },
    { path: '/b' },
    { path: '/\\xfe' },
  ]);
  for (const hash of ['sha256', 'sha512']) {
    const result = await build(tree, w.path('image'), {
      store: w.path(hash),
      hash,
      allRoot: true,
      excludePaths: ['a'],
    });
    t.like(result, { entries: 3, objects: { added: 2, reused: 0 } });
    t.deepEqual(checkedObjects(w.path(hash)), files.map((data) => objectOf(data, hash)).sort());
  }
  t.deepEqual([...tree.entries()], before);
});

test('what an image cannot hold is refused when it is added', (t) => {
  const tree = new Tree().addFile('f', '');
  const cases = [
    [() => tree.addFile('f', ''), /\/?f: it is in the tree already/],
    [() => tree.addFile('no/f', ''), /parent is missing/],
    [() => tree.addFile('f/g', ''), /not a directory/],
    [() => tree.addFile('..', ''), /cannot be ".."/],
    [() => tree.addSymlink('l', ''), /no target/],
    [() => tree.addHardlink('l', '/'), /missing or a directory/],
    [() => tree.addFifo('p', { uid: -1 }), /uid must be/],
    [() => tree.addFifo('p', { mtime: 1.5 }), /mtime must be/],
    [() => tree.addObject('o', { size: 9, digest: 'ab' }), /hex digits/],
  ];
  for (const [add, message] of cases) t.throws(add, { message });
  t.is([...tree.entries()].length, 2);
});

test('a build that is aborted leaves nothing', async (t) => {
  const w = workspace(t);
  const controller = new AbortController();
  const onProgress = ({ phase }) => phase === 'write' && controller.abort();
  await t.throwsAsync(build(new Tree(), w.path('image'), { signal: controller.signal, onProgress }), {
    code: 'ABORTED',
  });
  t.deepEqual(w.list(), []);
});
