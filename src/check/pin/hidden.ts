// Keeps the text of private files out of a manifest: each is listed like a large file, by its digest.
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { toBuffer } from '../../base/bytes.js';
import { viewOf } from '../../base/pool.js';
import { atOnce } from '../../base/steps.js';
import { Row, rowAt } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL, INLINE } from '../../formats/tree/table.js';
import { verityDigest } from '../../system/verity/hasher.js';
import { isPrivate, type TreeWithModes } from '../diff/private.js';

/** The payload that marks such a file. */
const HIDDEN = 'hidden';

const digestOf = (content: string, hash: HashAlgorithm): string =>
  atOnce(verityDigest([toBuffer(content)], hash));

/** The rows whose text a manifest would have, though others may not read them. */
export function privateTextsIn(side: TreeWithModes): number[] {
  const { table } = side.tree;
  const rows = [];
  for (let row = 0; row < table.count; row++) {
    const inode = table.primary[row]!;
    if (table.form[inode] === INLINE && table.size[inode]! > 0 && isPrivate(side, row)) rows.push(row);
  }
  return rows;
}

export function withTextsHidden(tree: SortedTree, rows: readonly number[], hash: HashAlgorithm): SortedTree {
  const table = tree.table.copy(tree.table.count);
  for (const inode of new Set(rows.map((row) => table.primary[row]!))) {
    const digest = Buffer.from(digestOf(table.data(inode)!, hash), 'hex');
    table.setObject(inode, viewOf(digest), 0, digest.length);
    table.setData(inode, viewOf(toBuffer(HIDDEN)), 0, HIDDEN.length);
  }
  return tree.over(table);
}

/** The rows whose text is hidden. */
export const hiddenIn = ({ table }: SortedTree): number[] =>
  table.where(
    (row) =>
      table.form[row] === EXTERNAL && table.dataLength[row] === HIDDEN.length && table.data(row) === HIDDEN,
  );

/** Puts back each hidden text that the other tree has unchanged, so that only a real change shows. */
export function withTextsFrom(tree: SortedTree, other: SortedTree): SortedTree {
  const hidden = hiddenIn(tree);
  if (hidden.length === 0) return tree;
  const table = tree.table.copy(tree.table.count);
  for (const row of hidden) {
    const [twin, digest] = [rowAt(other, table.path(row)), table.digest(row)];
    const text = twin === undefined ? undefined : new Row(other.table, twin).content;
    if (text === undefined || digest === undefined || digestOf(text, algorithmOf(digest)) !== digest)
      continue;
    table.form[row] = INLINE;
    table.digestLength[row] = 0;
    table.setData(row, viewOf(toBuffer(text)), 0, text.length);
  }
  return tree.over(table);
}
