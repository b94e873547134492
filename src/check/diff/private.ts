// Tells the files whose contents others may not read, which are kept out of logs.
import { REGULAR } from '../../formats/tree/metadata.js';
import { rowAt } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { ComparedSide } from './types.js';

const [OTHERS_READ, OTHERS_ENTER] = [0o004, 0o001];

export const NOT_SHOWN = ', not shown';
export const WHY_NOT_SHOWN = 'others may not read it; --show-private shows it';

/** The root's own mode does not count: it is often that of a temporary directory. */
function isClosed({ table }: SortedTree, row: number | undefined): boolean {
  if (row === undefined) return false;
  const inode = table.primary[row]!;
  if (table.type(inode) !== REGULAR) return false;
  for (let above = table.parent[row]!; above > 0; above = table.parent[above]!)
    if (!(table.mode[above]! & OTHERS_ENTER)) return true;
  return !(table.mode[inode]! & OTHERS_READ);
}

/** A tree, and the same with its source's own modes if an option has changed those. */
export type TreeWithModes = Pick<ComparedSide, 'tree' | 'withOwnModes'>;

/** Whether the row is a file that others may not read, by its mode or by that of a directory above it. */
export const isPrivate = ({ tree, withOwnModes }: TreeWithModes, row: number): boolean =>
  isClosed(tree, row) ||
  (withOwnModes !== undefined && isClosed(withOwnModes, rowAt(withOwnModes, tree.table.path(row))));
