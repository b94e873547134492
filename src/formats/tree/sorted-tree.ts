// The order of a table's rows: by name within each directory, and depth first.
import { sortByBytes } from '../../base/byte-sort.js';
import { inSlices, type Steps } from '../../base/steps.js';
import type { Table } from './table.js';

/** A table, with the rows in each of its directories sorted by name. This is how a tree is handed on. */
export class SortedTree {
  readonly rows: Int32Array;
  /** Directory `d` holds the rows from `starts[d]` up to `starts[d + 1]`. */
  readonly starts: Int32Array;
  /** The first row that repeats an earlier name of its directory. */
  repeated: number | undefined = undefined;

  /** Takes a table whose rows were added in name order within each directory. For any other, use `sorted`. */
  constructor(readonly table: Table) {
    const { count, parent } = table;
    const starts = (this.starts = new Int32Array(count + 1));
    const rows = (this.rows = new Int32Array(count - 1));
    tally(parent, count, starts);
    accumulate(starts);
    distribute(parent, count, starts, rows);
  }

  /** Sorts a table whose rows are in any order, and notes a name that is repeated. */
  static *sorted(table: Table): Steps<SortedTree> {
    const tree = new SortedTree(table);
    const names = { data: table.pool.data, starts: table.nameAt, lengths: table.nameLength };
    const unordered: number[] = [];
    yield* inSlices(table.count, (first, end) => tree.findUnordered(first, end, unordered));
    for (const row of unordered) {
      yield* sortByBytes(names, tree.of(row));
      yield;
      const twin = tree.firstUnordered(row);
      if (twin !== undefined) tree.repeated = Math.min(twin, tree.repeated ?? twin);
    }
    return tree;
  }

  /** The same order for a fork of the table that has kept its names. */
  over(table: Table): SortedTree {
    return Object.assign(Object.create(SortedTree.prototype) as SortedTree, this, { table });
  }

  /** The rows in a directory, sorted by name. */
  of(directory: number): Int32Array {
    return this.rows.subarray(this.starts[directory], this.starts[directory + 1]);
  }

  /** The row of that name in a directory, if there is one. */
  find(directory: number, name: string): number | undefined {
    for (let low = this.starts[directory]!, high = this.starts[directory + 1]!; low < high;) {
      const middle = (low + high) >>> 1;
      const order = compareName(this.table, this.rows[middle]!, name);
      if (order === 0) return this.rows[middle];
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return undefined;
  }

  /** Every row, each directory just before what it holds. */
  depthFirst(): Int32Array {
    const { rows, starts } = this;
    const order = new Int32Array(rows.length + 1);
    // What is still to come waits at the far end, nearest first.
    for (let done = 0, waiting = rows.length; waiting < order.length; done++) {
      const row = (order[done] = order[waiting++]!);
      for (let at = starts[row + 1]!; at > starts[row]!;) order[--waiting] = rows[--at]!;
    }
    return order;
  }

  private findUnordered(first: number, end: number, found: number[]): void {
    const { starts } = this;
    for (let row = first; row < end; row++)
      if (starts[row + 1]! - starts[row]! > 1 && this.firstUnordered(row) !== undefined) found.push(row);
  }

  private firstUnordered(directory: number): number | undefined {
    const { rows, table } = this;
    for (let at = this.starts[directory]! + 1, end = this.starts[directory + 1]!; at < end; at++) {
      if (table.compareNames(rows[at - 1]!, rows[at]!) >= 0) return rows[at];
    }
    return undefined;
  }
}

// A counting sort. Each loop has a function to itself, so that the compiler is quick to take it up.

function tally(parent: Int32Array, count: number, starts: Int32Array): void {
  for (let row = 1; row < count; row++) starts[parent[row]!]!++;
}

function accumulate(starts: Int32Array): void {
  for (let row = 1; row < starts.length; row++) starts[row]! += starts[row - 1]!;
}

function distribute(parent: Int32Array, count: number, starts: Int32Array, rows: Int32Array): void {
  for (let row = count - 1; row > 0; row--) rows[--starts[parent[row]!]!] = row;
}

/** Negative if the row's name sorts before the other. It makes no string, which would cost more than comparing. */
function compareName({ pool: { data }, nameAt, nameLength }: Table, row: number, other: string): number {
  const [start, length] = [nameAt[row]!, nameLength[row]!];
  for (let at = 0; at < length && at < other.length; at++)
    if (data[start + at] !== other.charCodeAt(at)) return data[start + at]! - other.charCodeAt(at);
  return length - other.length;
}
