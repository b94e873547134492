// Builds a tree whose entries may be replaced or removed on the way, as in an archive or a stack of layers.
import { Pool } from '../../base/pool.js';
import { NOT_FOUND, BytesIndex } from '../../base/bytes-index.js';
import type { Steps } from '../../base/steps.js';
import { DIRECTORY } from './metadata.js';
import { selectRows, type Selection } from './select.js';
import { Table } from './table.js';

/** Stands for the row of a name that is not in the tree. */
export const ABSENT = -1;

/** A table with an index by parent and name, for sources that replace and remove entries. */
export class TreeEditor {
  /** All rows, including those that are not yet in the tree, or no longer. */
  readonly table = new Table(4096, 1 << 16);
  private readonly names = new BytesIndex(this.table.pool);
  /**
   * The rows in the order in which they got their names, with `ABSENT` where a name has gone. An index here is a
   * turn.
   */
  private readonly placed = [0];
  /** The latest turn of each of `names`. */
  private readonly turns: number[] = [];
  /** The first turn that still counts in each directory that was emptied. */
  private readonly emptied = new Map<number, number>();
  private readonly scratch = new Pool(256);

  constructor() {
    this.newDirectory();
  }

  /** Adds a row, which is outside the tree until it is placed. */
  newRow(): number {
    const row = this.table.add(0, 0, 0);
    this.table.nlink[row] = 1;
    return row;
  }

  /** A directory that nothing describes: 0755, root's, with mtime 0. */
  newDirectory(): number {
    const row = this.newRow();
    this.table.mode[row] = DIRECTORY | 0o755;
    return row;
  }

  /** The type of the row's inode, or 0 for `ABSENT`. */
  typeOf(row: number): number {
    return row === ABSENT ? 0 : this.table.type(this.table.primary[row]!);
  }

  isDirectory(row: number): boolean {
    return this.typeOf(row) === DIRECTORY;
  }

  find(parent: number, name: string): number {
    return this.findBytes(parent, this.viewOf(name), 0, name.length);
  }

  findBytes(parent: number, view: DataView, start: number, length: number): number {
    const id = this.names.find(view, start, length, parent);
    return id === NOT_FOUND || !this.counts(this.turns[id]!, parent) ? ABSENT : this.placed[this.turns[id]!]!;
  }

  /** The row that these names lead to from the root, or `ABSENT`. No symlink is followed. */
  lookUp(names: readonly string[]): number {
    return names.reduce((row, name) => (row === ABSENT ? row : this.find(row, name)), 0);
  }

  /**
   * Gives a row its name in a directory. What had that name goes, with all below it, but its other names keep its
   * inode.
   */
  place(row: number, parent: number, name: string): void {
    this.placeBytes(row, parent, this.viewOf(name), 0, name.length);
  }

  placeBytes(row: number, parent: number, view: DataView, start: number, length: number): void {
    const { table, turns, placed } = this;
    const id = this.names.intern(view, start, length, parent);
    if (id < turns.length) placed[turns[id]!] = ABSENT;
    turns[id] = placed.push(row) - 1;
    table.parent[row] = parent;
    table.nameAt[row] = this.names.start(id);
    table.nameLength[row] = length;
  }

  remove(parent: number, name: string): void {
    const id = this.names.find(this.viewOf(name), 0, name.length, parent);
    if (id !== NOT_FOUND) this.placed[this.turns[id]!] = ABSENT;
  }

  /** Removes all that a directory holds so far. */
  empty(directory: number): void {
    this.emptied.set(directory, this.placed.length);
  }

  /** The tree as it is now, in a table of its own. */
  *finish(): Steps<Selection> {
    return yield* selectRows(this.table, this.rowsInTree());
  }

  /** The rows that have a name in the tree now, each directory before what it holds. */
  rowsInTree(): number[] {
    const { table, placed } = this;
    const isInTree = new Uint8Array(table.count);
    const rows = [0];
    isInTree[0] = 1;
    for (let turn = 1; turn < placed.length; turn++) {
      const row = placed[turn]!;
      if (row === ABSENT || isInTree[table.parent[row]!] === 0 || !this.counts(turn, table.parent[row]!))
        continue;
      isInTree[row] = 1;
      rows.push(row);
    }
    return rows;
  }

  private counts(turn: number, parent: number): boolean {
    return this.emptied.size === 0 || turn >= (this.emptied.get(parent) ?? 0);
  }

  private viewOf(name: string): DataView {
    this.scratch.size = 0;
    this.scratch.addText(name);
    return this.scratch.view;
  }
}
