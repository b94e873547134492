// The order of an image's inodes, and of the entries in its directories.
import { BLOCK } from '../../../base/algorithms.js';
import { SLICE, type Steps } from '../../../base/steps.js';
import type { SortedTree } from '../../tree/sorted-tree.js';
import { DIRECTORY } from '../../tree/metadata.js';
import { PathBudget, PATHS_TOO_LONG, treeError } from '../../tree/limits.js';
import type { Table } from '../../tree/table.js';
import { DIRENT } from '../records.js';

/** A directory's entries as the image has them, `.` and `..` included. */
export interface DirectoryGroups {
  /** Where the rows of each block or tail start in `Order.entries`. One more number ends the last. */
  groups: number[];
  lastGroupSize: number;
  subdirectories: number;
}

interface QueuedDirectory {
  row: number;
  pathLength: number;
}

/** Numbers a table's inodes breadth first, at their primary names, and groups each directory's entries. */
export class Order {
  readonly table: Table;
  /** The row of each inode. */
  rows: Int32Array;
  readonly entries: Int32Array;
  entryCount = 0;
  readonly listings = new Map<number, DirectoryGroups>();
  /** The rows for `.` and `..`, which only lend their names. */
  readonly dot: number;
  readonly dotDot: number;
  private inodeCount = 1;

  private readonly paths = new PathBudget();

  constructor(readonly tree: SortedTree) {
    const table = (this.table = tree.table);
    this.rows = new Int32Array(table.count);
    // Room for a tree of nothing but directories. What is not used takes no memory.
    this.entries = new Int32Array(3 * table.count);
    this.dot = table.addNamed(0, '.');
    this.dotDot = table.addNamed(0, '..');
  }

  /** Numbers all inodes. `stubs` are rows of the root that `tree` does not know, in order. */
  *number(stubs: readonly number[]): Steps<this> {
    const queue = [{ row: 0, pathLength: 0 }];
    let lastPause = 0;
    for (const directory of queue) {
      const children = this.tree.of(directory.row);
      this.addDirectory(directory, directory.row === 0 ? this.merged(children, stubs) : children, queue);
      if (this.entryCount - lastPause <= SLICE) continue;
      lastPause = this.entryCount;
      yield;
    }
    this.rows = this.rows.subarray(0, this.inodeCount);
    return this;
  }

  /** Orders the inodes as format 2 does: depth first, each at the first of its names. */
  renumberDepthFirst(): void {
    const { primary } = this.table;
    const isPlaced = new Uint8Array(this.table.count);
    this.rows = this.tree
      .depthFirst()
      .map((row) => primary[row]!)
      .filter((row) => isPlaced[row] === 0 && (isPlaced[row] = 1));
  }

  private merged(children: Int32Array, stubs: readonly number[]): Int32Array {
    const all = new Int32Array(children.length + stubs.length);
    for (let at = 0, stub = 0; at < all.length; at++) {
      const child = children[at - stub];
      const isStub =
        stub < stubs.length && (child === undefined || this.table.compareNames(stubs[stub]!, child) < 0);
      all[at] = isStub ? stubs[stub++]! : child!;
    }
    return all;
  }

  private addDirectory(directory: QueuedDirectory, children: Int32Array, queue: QueuedDirectory[]): void {
    const { table, entries } = this;
    const first = this.entryCount;
    const end = (this.entryCount += children.length + 2);
    // The dots sort among the other names, so that `!x` and `-x` come before them.
    let next = 0;
    let at = first;
    for (let dot = this.dot; dot <= this.dotDot; dot++) {
      while (next < children.length && table.compareNames(children[next]!, dot) < 0)
        entries[at++] = children[next++]!;
      entries[at++] = dot;
    }
    entries.set(children.subarray(next), at);

    const before = queue.length;
    const groups = [first];
    let size = 0;
    for (at = first; at < end; at++) {
      const row = entries[at]!;
      const cost = DIRENT.end + table.nameLength[row]!;
      if (size + cost > BLOCK) {
        groups.push(at);
        size = 0;
      }
      size += cost;
      if (row >= this.dot) continue;
      const pathLength = directory.pathLength + 1 + table.nameLength[row]!;
      if (!this.paths.spend(pathLength)) throw treeError(table.path(row), PATHS_TOO_LONG);
      if (table.primary[row] !== row) continue;
      this.rows[this.inodeCount++] = row;
      if (table.type(row) === DIRECTORY) queue.push({ row, pathLength });
    }
    groups.push(end);
    this.listings.set(directory.row, { groups, lastGroupSize: size, subdirectories: queue.length - before });
  }
}
