// Makes a new tree out of some rows of a table.
import { forEach, inSlices, type Steps } from '../../base/steps.js';
import { SortedTree } from './sorted-tree.js';
import { linkGroups, makePrimary } from './hardlinks.js';
import { Table } from './table.js';

/** The new tree, and where the old rows went. */
export interface Selection {
  tree: SortedTree;
  /** By old row, its new one. For a name that is left out, that of another name of its inode, or else 0. */
  rowOf: Int32Array;
}

/**
 * A new tree of just these rows, which start with the root and have each directory before what it holds.
 * An inode that loses its primary name gets its first one, depth first.
 */
export function* selectRows(from: Table, rows: readonly number[]): Steps<Selection> {
  const table = new Table(rows.length);
  table.pool = from.pool;
  table.xattrLists = [...from.xattrLists];
  const rowOf = new Int32Array(from.count);
  for (let row = 0; row < rows.length; row++) rowOf[rows[row]!] = row;

  const orphans = new Set<number>();
  yield* inSlices(rows.length, (first, end) => {
    for (let row = first; row < end; row++) {
      const old = rows[row]!;
      const inode = from.primary[old]!;
      if (rowOf[inode] === 0 && inode !== 0) orphans.add((rowOf[inode] = row));
      table.add(rowOf[from.parent[old]!]!, from.nameAt[old]!, from.nameLength[old]!);
      table.primary[row] = rowOf[inode]!;
      table.copyInode(inode, row, from);
    }
  });
  const tree = yield* SortedTree.sorted(table);
  if (orphans.size > 0)
    yield* forEach(yield* linkGroups(tree), ([row, names]) => orphans.has(row) && makePrimary(table, names));
  return { tree, rowOf };
}
