import type { Table } from './table.js';

const FEW = 64;
/** A key is this many bytes of a name and then a row, which together fit a double. */
const KEY_BYTES = 3;
const ROWS = 2 ** 29;

/**
 * Sorts rows by name, and equal names by row. The first `depth` bytes of the names are the same.
 * In a large directory each comparison of two names would miss the cache, so it sorts numbers, a few bytes at a time.
 */
export function sortByName(table: Table, rows: Int32Array, depth = 0): void {
  if (rows.length <= FEW) return void rows.sort((a, b) => table.compareNames(a, b) || a - b);
  const { data } = table.pool;
  const keys = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!;
    let prefix = 0;
    for (let at = depth; at < depth + KEY_BYTES; at++)
      prefix = prefix * 256 + (at < table.nameLength[row]! ? data[table.nameAt[row]! + at]! : 0);
    keys[index] = prefix * ROWS + row;
  }
  keys.sort();

  for (let start = 0, end = 0; start < rows.length; start = end) {
    const prefix = Math.floor(keys[start]! / ROWS);
    for (; end < rows.length && keys[end]! < (prefix + 1) * ROWS; end++)
      rows[end] = keys[end]! - prefix * ROWS;
    // No name holds a zero byte, so after one the names have ended.
    if (end - start > 1 && prefix % 256 !== 0)
      sortByName(table, rows.subarray(start, end), depth + KEY_BYTES);
  }
}
