// Reads an untrusted image as a table.
import { components, type Bytes } from '../../../base/bytes.js';
import { atOnce, type Steps } from '../../../base/steps.js';
import { SortedTree } from '../../tree/sorted-tree.js';
import { withFirstNames } from '../../tree/hardlinks.js';
import type { Table } from '../../tree/table.js';
import { Finder } from './finder.js';
import type { Image } from './image.js';
import { listWhiteouts, restoreTree } from './overlay-undo.js';
import { Walker, type Observer } from './walker.js';

function* asListed({ table, candidates }: Walker): Steps<SortedTree> {
  listWhiteouts(table);
  const tree = new SortedTree(table);
  return candidates.size > 0 ? yield* withFirstNames(tree) : tree;
}

/** The tree as `composefs-info` shows it. With `only`, just those entries of the root are read. */
export function* readAsListed(image: Image, only?: readonly Bytes[]): Steps<SortedTree> {
  const walker = new Walker(image);
  for (const name of [...new Set(only)].sort()) walker.addNamed(walker.directories[0]!, name);
  yield* walker.addAll(only ? 1 : 0);
  return yield* asListed(walker);
}

/** The tree that the image was built from, as far as the image keeps it: writing it gives the image again. */
export function* readAsBuilt(image: Image, observer?: Observer): Steps<SortedTree> {
  const { formatVersion } = image.superblock;
  const walker = new Walker(image, formatVersion < 2, observer);
  yield* walker.addAll(0);
  if (formatVersion > 1) return yield* withFirstNames(new SortedTree(walker.table));
  return yield* restoreTree(new SortedTree(walker.table), formatVersion, walker.candidates);
}

/** The top of the tree: whole directories, breadth first, until there are that many rows. */
export function readTop(image: Image, rows: number): Table {
  const walker = new Walker(image);
  atOnce(walker.addAll(0, () => walker.table.count < rows));
  return walker.table;
}

/** Reads just the way to one path, and so many levels below it. `row` is that path's. */
export function* readPath(
  image: Image,
  path: Bytes,
  { followsLast, levels }: { followsLast: boolean; levels: 0 | 1 | 'all' },
): Steps<{ tree: SortedTree; row: number }> {
  const finder = new Finder(image);
  const names = components(finder.table.path(finder.resolve(path, followsLast)));
  const walker = new Walker(image);
  let row = 0;
  for (const name of names) row = walker.addNamed(walker.directories.at(-1)!, name)!;
  const last = walker.directories.length - 1;
  if (walker.directories[last]!.row === row && levels !== 0)
    yield* walker.addAll(last, (index) => levels === 'all' || index === last);
  return { tree: yield* asListed(walker), row };
}
