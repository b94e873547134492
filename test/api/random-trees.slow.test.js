// Random images, rebuilt and edited through the library.
import test from 'ava';
import { build, diff, digest, Tree, unescapeName } from '../../dist/index.js';
import { verity } from '../helpers/data.js';
import { randomDump } from '../helpers/random-dump.js';
import { seeded } from '../helpers/random.js';
import { vectorImage } from '../helpers/vectors.js';
import { workspace } from '../helpers/workspace.js';

test('any image builds again from its tree, and one edit is just what diff reports', async (t) => {
  const w = workspace(t);
  const image = w.path('image');
  for (let seed = 0; seed < 60; seed++) {
    const { pick } = seeded(seed);
    if (seed === 0) w.write('image', vectorImage('format-2'));
    else
      await build(
        Buffer.from(randomDump(seed), 'latin1'),
        image,
        pick([{}, { minVersion: 1 }, { maxVersion: 0 }]),
      );
    const tree = await Tree.from(image);
    t.is((await digest(tree)).digest, verity(w.read('image')), `seed ${seed}`);
    const entry = pick([...tree.entries()].filter(({ type }) => type === 'directory'));
    const { changes } = await diff(image, tree.setMetadata(unescapeName(entry.path), { uid: 4242 }));
    t.deepEqual(
      changes.map(({ path, fields }) => [path, fields.map(({ field }) => field)]),
      [[entry.path, ['owner']]],
      `seed ${seed}`,
    );
  }
});
