// Prints a tree as a dump (see composefs-dump(5)) or as a listing.
import { toBuffer } from '../../base/bytes.js';
import { escapeByte } from '../../base/escape.js';
import { viewOf } from '../../base/pool.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import { DIRECTORY, SYMLINK } from '../tree/metadata.js';
import { INLINE, type Table } from '../tree/table.js';
import { TextBuffer } from './text-buffer.js';

const NEWLINE = 10,
  SPACE = 32,
  MINUS = 45,
  DOT = 46,
  SLASH = 47;
const CHUNK = 1 << 18;
/** Room in bytes for all the numbers of a line, and its digest. */
const FIXED_FIELDS = 512;

const textView = (ascii: string): DataView => viewOf(toBuffer(ascii));
const escapeXattr = (bytes: string): string => bytes.replace(/[^!-<>-[\]-~]/g, escapeByte);

/** Prints a line for each name, depth first. The text is ASCII. */
abstract class Printer {
  protected readonly out = new TextBuffer(CHUNK + (CHUNK >> 3));
  protected readonly table: Table;
  /** The escaped path of the last row, which starts with those of its directories. */
  private readonly path = new TextBuffer(1 << 14);
  private readonly pathEnds: Int32Array;

  constructor(
    private readonly tree: SortedTree,
    private readonly keepsSpaces: boolean,
  ) {
    this.table = tree.table;
    this.pathEnds = new Int32Array(this.table.count);
  }

  *chunks(): Generator<Buffer, void> {
    const order = this.tree.depthFirst();
    for (let next = 0; next < order.length;) {
      next = this.fill(order, next);
      yield this.out.take();
    }
  }

  protected abstract line(row: number, inode: number): void;

  protected printPath(row: number, inode: number): void {
    const { table, path, out } = this;
    path.at = this.pathEnds[table.parent[row]!]!;
    path.reserve(1024);
    path.byte(SLASH);
    path.escaped(table.pool.view, table.nameAt[row]!, table.nameLength[row]!, this.keepsSpaces);
    this.pathEnds[row] = row === 0 ? 0 : path.at;
    out.reserve(path.at + 4 * table.dataLength[inode]! + FIXED_FIELDS);
    out.bytes(path.view, path.at);
  }

  protected printData(inode: number): void {
    this.out.escaped(this.table.pool.view, this.table.dataAt[inode]!, this.table.dataLength[inode]!, false);
  }

  private fill(order: Int32Array, first: number): number {
    let next = first;
    for (; next < order.length && this.out.at < CHUNK; next++)
      this.line(order[next]!, this.table.primary[order[next]!]!);
    return next;
  }
}

class DumpPrinter extends Printer {
  /** The text of each xattr list. Long ones are not kept, so that memory stays in proportion to the image. */
  private readonly xattrTexts = new Map<number, DataView>();
  /** The text from MODE to MTIME, which most lines have in common with the one before. */
  private readonly middle = new TextBuffer(FIXED_FIELDS);
  private middleRow = -1;

  protected line(row: number, inode: number): void {
    const { table, out } = this;
    const isInline = table.form[inode] === INLINE;
    this.printPath(row, inode);
    out.number(SPACE, table.size[inode]!);
    out.text(row === inode ? ' ' : ' @');
    if (!this.hasLastMiddle(inode)) this.formatMiddle(inode);
    out.bytes(this.middle.view, this.middle.at);
    if (row === inode) this.optionalData(inode, !isInline);
    else this.printTarget(inode);
    this.optionalData(inode, isInline);
    out.byte(SPACE);
    if (table.digestLength[inode] === 0) out.byte(MINUS);
    else out.hex(table.pool.data, table.digestAt[inode]!, table.digestLength[inode]!);
    if (table.xattrs[inode] !== 0) this.printXattrs(table.xattrs[inode]!);
    out.byte(NEWLINE);
  }

  private hasLastMiddle(row: number): boolean {
    const { table, middleRow: last } = this;
    const { mode, nlink, uid, gid, rdev } = table;
    return (
      last >= 0 &&
      mode[row] === mode[last] &&
      nlink[row] === nlink[last] &&
      uid[row] === uid[last] &&
      gid[row] === gid[last] &&
      rdev[row] === rdev[last] &&
      table.compareMtimes(row, last) === 0
    );
  }

  private formatMiddle(row: number): void {
    const { table, middle } = this;
    this.middleRow = row;
    middle.at = 0;
    middle.text(table.mode[row]!.toString(8));
    middle.number(SPACE, table.nlink[row]!);
    middle.number(SPACE, table.uid[row]!);
    middle.number(SPACE, table.gid[row]!);
    middle.number(SPACE, table.rdev[row]!);
    if (table.secondsHigh[row] === 0) middle.number(SPACE, table.secondsLow[row]!);
    else middle.text(` ${table.mtime(row).seconds}`);
    middle.number(DOT, table.nanoseconds[row]!);
  }

  private optionalData(inode: number, isHere: boolean): void {
    const { table, out } = this;
    const length = isHere ? table.dataLength[inode]! : 0;
    out.byte(SPACE);
    if (length === 0) out.byte(MINUS);
    else if (length === 1 && table.data(inode) === '-') out.text('\\x2d');
    else this.printData(inode);
  }

  private printTarget(inode: number): void {
    const path = this.table.path(inode);
    this.out.reserve(4 * (path.length + this.table.dataLength[inode]!) + FIXED_FIELDS);
    this.out.byte(SPACE);
    this.out.escaped(textView(path), 0, path.length, false);
  }

  private printXattrs(list: number): void {
    const text = this.xattrTexts.get(list) ?? this.formatXattrs(list);
    this.out.reserve(text.byteLength + 1);
    this.out.bytes(text, text.byteLength);
  }

  private formatXattrs(list: number): DataView {
    const text = textView(
      this.table.xattrLists[list]!.map(
        ({ name, value }) => ` ${escapeXattr(name)}=${escapeXattr(value)}`,
      ).join(''),
    );
    if (text.byteLength <= 256) this.xattrTexts.set(list, text);
    return text;
  }
}

class ListingPrinter extends Printer {
  protected line(row: number, inode: number): void {
    const { table, out } = this;
    if (row === 0) return;
    this.printPath(row, inode);
    if (table.type(inode) === DIRECTORY) out.text('/\t');
    else if (row === inode && table.form[row] !== INLINE && table.dataLength[row] !== 0) {
      out.text(table.type(row) === SYMLINK ? '\t-> ' : '\t@ ');
      this.printData(row);
    }
    out.byte(NEWLINE);
  }
}

/** The tree's dump, in chunks. A hardlink names its inode's primary path, even if that comes later. */
export const dumpChunks = (tree: SortedTree): Generator<Buffer, void> =>
  new DumpPrinter(tree, false).chunks();

/** What `composefs-info ls` prints. */
export const listingChunks = (tree: SortedTree): Generator<Buffer, void> =>
  new ListingPrinter(tree, true).chunks();
