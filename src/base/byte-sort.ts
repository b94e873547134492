// Sorts the rows of a table by a run of bytes that each has, such as its name.
import type { Steps } from './steps.js';

/** Runs of bytes, by row. */
export interface SortKeys {
  data: Buffer;
  starts: ArrayLike<number>;
  lengths: ArrayLike<number>;
}

const FEW = 64;
/** A key is this many bytes of a run and then a row, which together fit a double. */
const KEY_BYTES = 3;
const ROWS = 2 ** 29;

/** Orders two rows by their bytes. The first `depth` bytes are known to be the same. */
export function compareKeys({ data, starts, lengths }: SortKeys, a: number, b: number, depth = 0): number {
  const atA = starts[a]!;
  const atB = starts[b]!;
  const common = Math.min(lengths[a]!, lengths[b]!);
  let i = depth;
  while (i < common && data[atA + i] === data[atB + i]) i++;
  return i < common ? data[atA + i]! - data[atB + i]! : lengths[a]! - lengths[b]!;
}

function sortFew(runs: SortKeys, rows: Int32Array, first: number, end: number, depth: number): void {
  for (let next = first + 1; next < end; next++) {
    const row = rows[next]!;
    let low = first;
    let high = next;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((compareKeys(runs, rows[middle]!, row, depth) || rows[middle]! - row) < 0) low = middle + 1;
      else high = middle;
    }
    for (let at = next; at > low; at--) rows[at] = rows[at - 1]!;
    rows[low] = row;
  }
}

function keysOf({ data, starts, lengths }: SortKeys, rows: Int32Array, depth: number): Float64Array {
  const keys = new Float64Array(rows.length);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!;
    let prefix = 0;
    for (let at = depth; at < depth + KEY_BYTES; at++)
      prefix = prefix * 256 + (at < lengths[row]! ? data[starts[row]! + at]! : 0);
    keys[index] = prefix * ROWS + row;
  }
  return keys;
}

/**
 * Sorts rows by their runs, and equal runs by row. The first `depth` bytes of the runs are the same.
 * Among many, each comparison of two runs would miss the cache, so it sorts numbers, a few bytes at a time.
 */
export function* sortByBytes(runs: SortKeys, rows: Int32Array, depth = 0): Steps {
  if (rows.length <= FEW) return sortFew(runs, rows, 0, rows.length, depth);
  const keys = keysOf(runs, rows, depth);
  yield;
  keys.sort();
  yield;
  for (let start = 0, end = 0; start < rows.length; start = end) {
    const prefix = Math.floor(keys[start]! / ROWS);
    for (; end < rows.length && keys[end]! < (prefix + 1) * ROWS; end++)
      rows[end] = keys[end]! - prefix * ROWS;
    if (end - start <= FEW) sortFew(runs, rows, start, end, depth);
    else if (prefix % 256 !== 0) yield* sortByBytes(runs, rows.subarray(start, end), depth + KEY_BYTES);
    // A key that ends in zero may come from a zero byte or from the end of a run, so these are compared in full.
    else rows.subarray(start, end).sort((a, b) => compareKeys(runs, a, b, depth) || a - b);
    if (start >> 12 !== end >> 12) yield;
  }
}
