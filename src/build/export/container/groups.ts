// Deals a tree's files out to layers: by package, and by directory where a file is in none.
import { crc32 } from 'node:zlib';
import { compareBytes } from '../../../base/bytes.js';
import { show } from '../../../base/escape.js';
import { sum, upsert } from '../../../base/lists.js';
import { forEach, type Steps } from '../../../base/steps.js';
import type { PackageList } from '../../../formats/packages/inventory.js';
import { Owners } from '../../../formats/packages/owners.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { parentOf, weightOf, type TreeItem } from './items.js';

/** A directory that weighs less is never split. */
const SMALL_DIRECTORY = 1 << 20;

/** Files that go into one layer. */
export interface Group {
  /** The packages and directories that they belong to, heaviest first. */
  names: string[];
  files: TreeItem[];
  weight: number;
}

/** For each file, the highest directory above it in which the files weigh at most `limit`, or else its own path. */
function* directoriesOf(files: readonly TreeItem[], limit: number): Steps<(path: string) => string> {
  const weights = new Map<string, number>();
  yield* forEach(files, (file) => {
    for (let { path } = file; path !== '/';) {
      path = parentOf(path);
      weights.set(path, (weights.get(path) ?? 0) + weightOf(file));
    }
  });
  return (path) => {
    while (path !== '/' && weights.get(parentOf(path))! <= limit) path = parentOf(path);
    return path;
  };
}

/**
 * At most `most` groups. The heaviest packages and directories get one each. The others share the rest by a hash of
 * their names, so that a change to one moves no other to another layer.
 */
export function* groupsOf(
  tree: SortedTree,
  files: readonly TreeItem[],
  packages: PackageList,
  most: number,
): Steps<Group[]> {
  const owners = yield* Owners.of(
    tree,
    packages,
    files.map(({ path }) => path),
  );
  /** By inode, since all names of a file must be in one layer. */
  const names = new Map<number, string>();
  yield* forEach(files, ({ path, row }) => {
    const name = owners.packagesAt(path)[0]?.name;
    if (name !== undefined && !names.has(row.inode)) names.set(row.inode, name);
  });
  const loose = files.filter(({ row }) => !names.has(row.inode));
  const directoryOf = yield* directoriesOf(loose, Math.max(SMALL_DIRECTORY, sum(files, weightOf) / most));
  const units = new Map<string, Group>();
  yield* forEach(files, (file) => {
    const name = upsert(names, file.row.inode, () => directoryOf(file.path));
    const unit = upsert(units, name, (): Group => ({ names: [name], files: [], weight: 0 }));
    unit.files.push(file);
    unit.weight += weightOf(file);
  });

  const heaviest = [...units.values()].sort(
    (a, b) => b.weight - a.weight || compareBytes(a.names[0]!, b.names[0]!),
  );
  if (heaviest.length <= most) return heaviest;
  const shared = Array.from({ length: Math.ceil(most / 3) }, (): Group => ({
    names: [],
    files: [],
    weight: 0,
  }));
  yield* forEach(heaviest.splice(most - shared.length), (unit) => {
    const group = shared[crc32(unit.names[0]!) % shared.length]!;
    group.names.push(unit.names[0]!);
    for (const file of unit.files) group.files.push(file);
    group.weight += unit.weight;
  });
  return [...heaviest, ...shared.filter((group) => group.files.length > 0)];
}

/** What a layer's step in the history calls a group. */
export const titleOf = ({ names }: Pick<Group, 'names'>): string =>
  `${names.slice(0, 3).map(show).join(', ')}${names.length > 3 ? ` and ${names.length - 3} more` : ''}`;
