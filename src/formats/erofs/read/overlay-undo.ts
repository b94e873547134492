// Turns stored inodes back into what the tree had before it was rewritten for overlayfs.
import { asBytes } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { forEach, type Steps } from '../../../base/steps.js';
import type { SortedTree } from '../../tree/sorted-tree.js';
import { linkGroups, makePrimary } from '../../tree/hardlinks.js';
import {
  BLOCK_DEVICE,
  CHARACTER_DEVICE,
  DIRECTORY,
  REGULAR,
  SYMLINK,
  xattrValue,
  type Xattrs,
} from '../../tree/metadata.js';
import { EXTERNAL, INLINE, type Table } from '../../tree/table.js';
import type { ImageBytes } from './image-bytes.js';
import type { InodeReader } from './inode-reader.js';
import { ESCAPED_OVERLAY, METACOPY_HEADER, OVERLAY, parentMarks, WHITEOUT_MARKS } from '../overlay-names.js';
import { CHUNKED, loadTime, SUPERBLOCK } from '../records.js';
import { NO_XATTR } from './xattr-reader.js';

const SLASH = 47;

/** Stored xattrs as a tree has them: escaped ones get their own names back, and those for overlayfs go. */
export const unescaped = (xattrs: Xattrs): Xattrs =>
  xattrs.flatMap((xattr) => {
    const { name, value } = xattr;
    if (name.startsWith(ESCAPED_OVERLAY))
      return { name: asBytes(OVERLAY + name.slice(ESCAPED_OVERLAY.length)), value };
    return name.startsWith(OVERLAY) ? [] : xattr;
  });

/** Fills rows from stored inodes. Whiteouts keep their marks, until one of the functions below runs. */
export class RowFiller {
  private readonly lists = new Map<Xattrs, number>();
  /** Where the payload of each shared redirect already is. */
  private readonly payloads = new Map<number, number>();

  constructor(
    private readonly bytes: ImageBytes,
    private readonly inode: InodeReader,
    private readonly table: Table,
    private readonly recoversSizes: boolean,
  ) {}

  fill(row: number): void {
    const { inode, table } = this;
    const { others } = inode.xattrs;
    table.mode[row] = inode.mode;
    table.nlink[row] = inode.nlink;
    table.uid[row] = inode.uid;
    table.gid[row] = inode.gid;
    table.size[row] = inode.size;
    loadTime(this.bytes.view, inode.timeAt, table, row);
    if (others.length > 0) table.xattrs[row] = this.lists.get(others) ?? this.addList(others);
    if (inode.type === REGULAR) this.fillFile(row);
    else if (inode.type === SYMLINK) this.fillData(row);
    else if (inode.type !== DIRECTORY) this.fillSpecial(row);
  }

  private addList(stored: Xattrs): number {
    return upsert(this.lists, stored, () => this.table.addXattrs(unescaped(stored)));
  }

  private fillFile(row: number): void {
    const { inode, table } = this;
    const { data, view } = this.bytes;
    const { metacopy, metacopyLength, redirect, redirectLength } = inode.xattrs;
    // With a metacopy, overlayfs ignores what data the image has.
    if (inode.size > 0)
      table.form[row] = inode.layout === CHUNKED || metacopy !== NO_XATTR ? EXTERNAL : INLINE;
    if (table.form[row] === INLINE) return this.fillData(row);
    const digestLength = metacopyLength - METACOPY_HEADER;
    if (digestLength > 0) {
      table.digestAt[row] = table.pool.add(view, metacopy + METACOPY_HEADER, digestLength);
      table.digestLength[row] = digestLength;
    }
    if (redirectLength === 0) return;
    const slash = data[redirect] === SLASH ? 1 : 0;
    const length = redirectLength - slash;
    const isShared = redirect < inode.areaAt || redirect >= inode.tailAt;
    const at =
      (isShared ? this.payloads.get(redirect) : undefined) ?? table.pool.add(view, redirect + slash, length);
    if (isShared) this.payloads.set(redirect, at);
    table.dataAt[row] = at;
    table.dataLength[row] = length;
  }

  private fillData(row: number): void {
    const { pool } = this.table;
    const { size, inBlocks, blocksAt, tail, tailAt } = this.inode;
    this.bytes.need(blocksAt, inBlocks, 'the data');
    this.table.dataAt[row] = pool.add(this.bytes.view, blocksAt, inBlocks);
    this.table.dataLength[row] = size;
    pool.add(this.bytes.view, tailAt, tail);
  }

  private fillSpecial(row: number): void {
    const { inode, table } = this;
    const { data } = this.bytes;
    if (inode.type === CHARACTER_DEVICE || inode.type === BLOCK_DEVICE) table.rdev[row] = inode.u;
    const hasBuildTime =
      data.compare(data, SUPERBLOCK.buildTime, SUPERBLOCK.buildTime + 12, inode.timeAt, inode.timeAt + 12) ===
      0;
    // Only a large stated size makes such an inode extended.
    if (
      this.recoversSizes &&
      inode.isExtended &&
      hasBuildTime &&
      Math.max(inode.nlink, inode.uid, inode.gid) <= 0xffff
    )
      table.size[row] = 2 ** 32;
  }
}

const WHITEOUT = unescaped(WHITEOUT_MARKS);
const UNLISTED_MARKS = [...WHITEOUT, ...unescaped(parentMarks(0))];
const without = (xattrs: Xattrs, marks: Xattrs): Xattrs =>
  xattrs.filter(({ name }) => xattrValue(marks, name) === undefined);

/** Where each mark stands in a row's xattrs, or -1. composefs-rs puts it beside the tree's own xattr of that name. */
const placesOf = (table: Table, row: number, marks: Xattrs): number[] =>
  marks.map((mark) =>
    table.xattrsOf(row).findIndex(({ name, value }) => name === mark.name && value === mark.value),
  );
const hasMarks = (table: Table, row: number, marks: Xattrs): boolean =>
  !placesOf(table, row, marks).includes(-1);

/** The regular files that have the first of a whiteout's marks. */
function markedFiles(table: Table): number[] {
  const isMarked = table.xattrLists.map((xattrs) => xattrValue(xattrs, WHITEOUT[0]!.name) !== undefined);
  return isMarked.includes(true)
    ? table.where((row) => isMarked[table.xattrs[row]!]! && table.type(row) === REGULAR)
    : [];
}

function makeWhiteout(table: Table, row: number): void {
  table.mode[row] = CHARACTER_DEVICE | (table.mode[row]! & 0o7777);
  table.size[row] = table.form[row] = table.dataLength[row] = table.digestLength[row] = 0;
}

/** Restores whiteouts as the C tools list them: one mark makes one, and the marks are hidden wherever they stand. */
export function listWhiteouts(table: Table): void {
  for (const row of markedFiles(table)) makeWhiteout(table, row);
  table.xattrLists.forEach((xattrs, id, lists) => (lists[id] = without(xattrs, UNLISTED_MARKS)));
}

/** Does what `listWhiteouts` does, for one row. */
export function listWhiteout(table: Table, row: number): void {
  const xattrs = table.xattrsOf(row);
  if (xattrs.length === 0) return;
  if (table.type(row) === REGULAR && xattrValue(xattrs, WHITEOUT[0]!.name) !== undefined)
    makeWhiteout(table, row);
  const shown = without(xattrs, UNLISTED_MARKS);
  if (shown.length < xattrs.length) table.xattrs[row] = table.addXattrs(shown);
}

/**
 * Takes off just the marks that writing would put on again. `candidates` has, for an inode with several
 * names, those that could be its primary one. Only that name's parent is marked, which settles it.
 */
function restoreWhiteouts(table: Table, version: number, candidates: Map<number, number[]>): void {
  const marks = unescaped(parentMarks(version));
  const namesOf = (row: number): number[] => candidates.get(row) ?? [row];
  const unmark = (row: number, which: Xattrs): void => {
    const places = placesOf(table, row, which);
    table.xattrs[row] = table.addXattrs(table.xattrsOf(row).filter((_, at) => !places.includes(at)));
  };
  const parents = new Set<number>();
  for (const row of markedFiles(table).sort((a, b) => namesOf(a).length - namesOf(b).length)) {
    if (table.size[row] !== 0 || !hasMarks(table, row, WHITEOUT)) continue;
    const possible = namesOf(row).filter((name) => hasMarks(table, table.parent[name]!, marks));
    const primary = possible.find((name) => !parents.has(table.parent[name]!)) ?? possible[0];
    if (primary === undefined) continue;
    candidates.set(row, [primary]);
    parents.add(table.parent[primary]!);
    makeWhiteout(table, row);
    unmark(row, WHITEOUT);
  }
  for (const row of parents) unmark(row, marks);
}

/** Restores the whiteouts, and moves each linked inode to its first candidate name, or else to its first name. */
export function* restoreTree(
  tree: SortedTree,
  version: number,
  candidates: Map<number, number[]>,
): Steps<SortedTree> {
  restoreWhiteouts(tree.table, version, candidates);
  if (candidates.size === 0) return tree;
  yield* forEach(yield* linkGroups(tree), ([row, names]) =>
    makePrimary(tree.table, names, candidates.get(row)?.[0]),
  );
  return tree;
}
