// Hardlinks in a table: several names share an inode, whose metadata is in the row of its primary name.
import { upsert } from '../../base/lists.js';
import { forEach, inSlices, type Steps } from '../../base/steps.js';
import type { SortedTree } from './sorted-tree.js';
import type { Table } from './table.js';

/** The rows of all names other than the primary ones. */
export function linksIn({ primary, count }: Table): number[] {
  const rows = [];
  for (let row = 0; row < count; row++) if (primary[row] !== row) rows.push(row);
  return rows;
}

/** The names, depth first, of each inode that has several, by its primary row. */
export function* linkGroups(tree: SortedTree): Steps<Map<number, number[]>> {
  const { primary } = tree.table;
  const groups = new Map<number, number[]>();
  yield* forEach(linksIn(tree.table), (row) => upsert(groups, primary[row]!, () => []));
  if (groups.size === 0) return groups;
  const order = tree.depthFirst();
  yield* inSlices(order.length, (first, end) => {
    for (let at = first; at < end; at++) groups.get(primary[order[at]!]!)?.push(order[at]!);
  });
  return groups;
}

/** Moves an inode to the row `chosen`. `names` are all the names that are to share it. */
export function makePrimary(table: Table, names: readonly number[], chosen = names[0]!): void {
  table.copyInode(table.primary[chosen]!, chosen);
  for (const row of names) table.primary[row] = chosen;
}

/**
 * Settles the hardlinks of a directory or an archive. With `keep`, names share an inode that counts them, and
 * otherwise each gets its own.
 */
export function* settleHardlinks(tree: SortedTree, keep: boolean): Steps {
  const { table } = tree;
  if (!keep) return yield* forEach(linksIn(table), (row) => makePrimary(table, [row]));
  yield* forEach((yield* linkGroups(tree)).values(), (names) => {
    makePrimary(table, names);
    table.nlink[names[0]!] = names.length;
  });
}

/** Makes each inode's first name, depth first, its primary one. */
export function* withFirstNames(tree: SortedTree): Steps<SortedTree> {
  yield* forEach((yield* linkGroups(tree)).values(), (names) => makePrimary(tree.table, names));
  return tree;
}
