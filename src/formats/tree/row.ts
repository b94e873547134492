// A table's row as an object, and a walk over all rows of a tree.
import { asBytes, childPath, components, type Bytes } from '../../base/bytes.js';
import type { Timestamp } from '../../base/time.js';
import { CHARACTER_DEVICE, DIRECTORY, SYMLINK, type Xattrs } from './metadata.js';
import type { SortedTree } from './sorted-tree.js';
import { EXTERNAL, INLINE, type Table } from './table.js';

export const MAX_SYMLINKS = 40;

/** One name of a tree with its inode, for code that is not hot. */
export class Row {
  /** The row of the inode's primary name, and so the same for all its names. */
  readonly inode: number;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly size: number;
  readonly xattrs: Xattrs;

  constructor(
    private readonly table: Table,
    readonly index: number,
    private knownPath?: Bytes,
  ) {
    const inode = (this.inode = table.primary[index]!);
    this.mode = table.mode[inode]!;
    this.nlink = table.nlink[inode]!;
    this.uid = table.uid[inode]!;
    this.gid = table.gid[inode]!;
    this.rdev = table.rdev[inode]!;
    this.size = table.size[inode]!;
    this.xattrs = table.xattrsOf(inode);
  }

  get path(): Bytes {
    return (this.knownPath ??= this.table.path(this.index));
  }

  /** The row of its directory. The root is its own parent. */
  get parent(): number {
    return this.table.parent[this.index]!;
  }

  /** Whether it is a hardlink: a name other than its inode's primary one. */
  get isLink(): boolean {
    return this.inode !== this.index;
  }

  get isDirectory(): boolean {
    return this.table.type(this.inode) === DIRECTORY;
  }

  /** Whether it is a file whose data is in a store, and not in the image. */
  get isExternal(): boolean {
    return this.table.form[this.inode] === EXTERNAL;
  }

  /** Whether it is the character device 0:0, by which overlayfs hides a name of a lower layer. */
  get isWhiteout(): boolean {
    return this.table.type(this.inode) === CHARACTER_DEVICE && this.rdev === 0;
  }

  get mtime(): Timestamp {
    return this.table.mtime(this.inode);
  }

  /** An inline file's data. */
  get content(): Bytes | undefined {
    return this.table.form[this.inode] === INLINE ? this.table.data(this.inode) : undefined;
  }

  /** A symlink's target, or an external file's path in the store. */
  get payload(): Bytes | undefined {
    return this.table.form[this.inode] === INLINE ? undefined : this.table.data(this.inode);
  }

  /** An external file's fs-verity digest, in lower-case hex. */
  get digest(): string | undefined {
    return this.table.digest(this.inode);
  }
}

/** The row at a path, or undefined. With `follows`, symlinks are followed as if the tree were the root. */
export function rowAt(tree: SortedTree, path: string, follows = false): number | undefined {
  const { table } = tree;
  const names = components(path).reverse();
  let row = 0;
  for (let name, symlinks = 0; (name = names.pop()) !== undefined;) {
    const next = name === '..' ? table.parent[row] : tree.find(row, name);
    if (next === undefined || symlinks > MAX_SYMLINKS) return undefined;
    const target =
      follows && table.type(table.primary[next]!) === SYMLINK && table.data(table.primary[next]!);
    if (!target) row = next;
    else {
      symlinks++;
      if (target.startsWith('/')) row = 0;
      names.push(...components(target).reverse());
    }
  }
  return row;
}

/** The rows of these paths, and of all that lies below them. No symlink is followed. */
export function* rowsBelow(tree: SortedTree, paths: readonly string[]): Generator<number> {
  const waiting = paths.flatMap((path) => rowAt(tree, path) ?? []);
  for (let row; (row = waiting.pop()) !== undefined;) {
    for (const child of tree.of(row)) waiting.push(child);
    yield row;
  }
}

/** Every name, depth first with children sorted. */
export function* walk(tree: SortedTree): Generator<Row> {
  const { table } = tree;
  const above: Row[] = [];
  for (const index of tree.depthFirst()) {
    while (above.length > 0 && above.at(-1)!.index !== table.parent[index]) above.pop();
    const row = new Row(
      table,
      index,
      index === 0 ? asBytes('/') : childPath(above.at(-1)!.path, table.name(index)),
    );
    if (row.isDirectory) above.push(row);
    yield row;
  }
}
