// Seeded versions of one tree, as tars. Its few names change their type, their links and their metadata, and come and go.
import { noise } from './data.js';
import { tarOf } from './layers.js';
import { seeded } from './random.js';

const NAMES = ['a', 'a-b', 'b', 'l'.repeat(120), 'é'];

export function* versionsOfTree(seed, count) {
  const { below, chance, pick } = seeded(seed);
  /** By path. The names of a hardlinked file share one object. */
  const tree = new Map();
  const metadata = () => ({
    mode: pick([0o755, 0o700, 0o2755]),
    uid: pick([0, 0, 5]),
    pax: { mtime: pick(['0', '7', '7.5']), ...(chance(0.2) && { 'SCHILY.xattr.user.x': pick(['1', '2']) }) },
  });
  const inodeOf = {
    directory: () => ({ ...metadata(), type: '5' }),
    file: () => ({ ...metadata(), data: noise(pick([0, 9, 5000, 5000, 400_000]), below(3)) }),
    symlink: () => ({ type: '2', mode: 0o777, linkname: pick(['a', '/usr', '..']) }),
    fifo: () => ({ type: '6', mode: 0o600 }),
    hardlink: () => pick([...tree.values()].filter(({ data }) => data)) ?? inodeOf.file(),
  };
  function change() {
    const path = `${pick([...tree.keys()].filter((one) => tree.get(one).type === '5'))}/${pick(NAMES)}`;
    const kind = pick([
      'directory',
      'directory',
      'file',
      'file',
      'file',
      'symlink',
      'fifo',
      'hardlink',
      'gone',
    ]);
    if (kind !== 'directory' || chance(0.3))
      for (const below of tree.keys()) if (below.startsWith(`${path}/`)) tree.delete(below);
    if (kind === 'gone') tree.delete(path);
    else tree.set(path, inodeOf[kind]());
  }
  for (const path of ['.', './usr']) tree.set(path, inodeOf.directory());
  for (let version = 0; version < count; version++) {
    for (let left = version === 0 ? 60 : pick([0, 1, 1, 3, 12]); left > 0; left--) change();
    if (chance(0.2)) tree.set('.', inodeOf.directory());
    const firstNames = new Map();
    yield tarOf(
      [...tree.keys()].sort().map((path) => {
        const [inode, name] = [tree.get(path), Buffer.from(path).toString('latin1')];
        if (firstNames.has(inode))
          return { name: 'x', type: '1', pax: { path: name, linkpath: firstNames.get(inode) } };
        firstNames.set(inode, name);
        return { name: 'x', ...inode, pax: { ...inode.pax, path: name } };
      }),
    );
  }
}
