import test from 'ava';
import { build, digest } from '../../../dist/index.js';
import { verity } from '../../helpers/data.js';
import { imageOf } from '../../helpers/images.js';
import { needs } from '../../helpers/needs.js';
import { EXPECTED, optionsOf, ROOT_LINE, vector, vectorImage, vectorPath } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';

for (const [name, digests] of Object.entries(EXPECTED.dumps)) {
  test(`${name}: the C tool's bytes and digests`, async (t) => {
    t.true(imageOf(vector(`dumps/${name}.dump`)).equals(vectorImage(name)));
    for (const [flags, expected] of Object.entries(digests)) {
      t.is((await digest(vectorPath(`dumps/${name}.dump`), optionsOf(flags))).digest, expected, flags);
    }
  });
}

// Inodes, shared xattrs and data blocks each fill several of the writer's windows.
const LARGE =
  ROOT_LINE +
  Array.from({ length: 30_000 }, (_, index) => {
    const xattr = `user.pair=${String(index >> 1).padStart(200, 'v')}`;
    return index % 20 === 0
      ? `/f${index} 3000 100644 1 0 0 0 0.0 - ${'c'.repeat(3000)} - ${xattr}\n`
      : `/f${index} 9999 100644 1 0 0 0 ${index}.0 p/${index} - - ${xattr}\n`;
  }).join('');

test('an image of many windows reaches the file as it was hashed', async (t) => {
  const w = workspace(t);
  const result = await build(w.write('large.dump', LARGE), w.path('image'));
  t.is(
    result.digest,
    'b4db048e248cd509d2dc4a2ce701110db8de0d3aa71bd084359f49ca602a027f',
    "the C tool's digest",
  );
  t.is(verity(w.read('image')), result.digest);
});

test('an image of many windows survives a slow pipe', async (t) => {
  const w = workspace(t);
  w.write('large.dump', LARGE);
  // While it is read byte by byte, the pipe stays full.
  await w.sh('mkcomposefs --from-file large.dump - | (dd bs=1 count=10K status=none; cat) > image');
  t.true(w.read('image').equals(imageOf(LARGE)));
});

needs('fsck.erofs')('fsck.erofs accepts our images', async (t) => {
  const w = workspace(t);
  for (const name of [
    'every-type',
    'directory-sizes',
    'inline-sizes',
    'hardlinks',
    'whiteouts',
    'xattr-sharing',
  ]) {
    w.write('image', imageOf(vector(`dumps/${name}.dump`)));
    t.like(await w.run('fsck.erofs image'), { exitCode: 0, stderr: '' }, name);
  }
});
