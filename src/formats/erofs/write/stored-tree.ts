// The tree that reading an image would give, worked out from its layout.
import { upsert } from '../../../base/lists.js';
import { inSlices, type Steps } from '../../../base/steps.js';
import type { SortedTree } from '../../tree/sorted-tree.js';
import { linksIn, withFirstNames } from '../../tree/hardlinks.js';
import { DIRECTORY, REGULAR, SYMLINK } from '../../tree/metadata.js';
import { restoreTree, unescaped } from '../read/overlay-undo.js';
import type { ImageLayout } from './layout.js';
import type { Pair } from './xattr-pairs.js';

/** The names that a reader could take as primary. An image does not record it, so any that keeps the order will do. */
function possiblePrimaries({ order, table }: ImageLayout): Map<number, number[]> {
  const candidates = new Map<number, number[]>();
  for (const row of linksIn(table)) candidates.set(table.primary[row]!, []);
  if (candidates.size === 0) return candidates;
  for (let at = 0, next = 1; at < order.entryCount; at++) {
    const row = order.entries[at]!;
    if (row >= order.dot) continue;
    if (table.primary[row] === order.rows[next]) next++;
    if (table.primary[row] === order.rows[next - 1]) candidates.get(table.primary[row]!)?.push(row);
  }
  return candidates;
}

/** The tree as its image keeps it. Two sources with the same image give the same tree here, in every field. */
export function* storedTree(layout: ImageLayout): Steps<SortedTree> {
  const { order, areas } = layout;
  const table = layout.table.copy(order.tree.rows.length + 1);
  table.xattrLists = [[]];
  const lists = new Map<readonly Pair[], number>();
  const addList = (pairs: readonly Pair[]): number =>
    upsert(lists, pairs, () =>
      table.addXattrs(unescaped(pairs.map(({ key, value }) => ({ name: key.name, value })))),
    );

  yield* inSlices(table.count, (first, end) => {
    for (let row = first; row < end; row++) {
      if (table.primary[row] !== row) {
        table.xattrs[row] = 0;
        continue;
      }
      table.xattrs[row] = lists.get(areas.stored(row)) ?? addList(areas.stored(row));
      const type = table.type(row);
      if (table.form[row] !== 0 || type === DIRECTORY || type === SYMLINK) continue;
      table.dataLength[row] = table.digestLength[row] = 0;
      // An image stores no size for a special file. All that shows of it is whether it forced the extended form of
      // inode.
      const isOnlyCause =
        layout.version < 2 && type !== REGULAR && table.size[row]! >= 2 ** 32 && layout.fitsCompact(row);
      table.size[row] = isOnlyCause ? 2 ** 32 : 0;
    }
  });
  if (layout.version === 2) {
    table.nanoseconds.fill(0);
    return yield* withFirstNames(order.tree.over(table));
  }
  return yield* restoreTree(order.tree.over(table), layout.version, possiblePrimaries(layout));
}
