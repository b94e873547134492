import { toBuffer } from '../base/bytes.js';
import type { Children } from '../tree/children.js';
import { DIRECTORY, SYMLINK } from '../tree/inode.js';
import { INLINE, type Table } from '../tree/table.js';
import { escapesFor, Output, type Escapes } from './output.js';

const FIELD = escapesFor(/[!-[\]-~]/);
const XATTR = escapesFor(/[!-<>-[\]-~]/);
const LISTED_PATH = escapesFor(/[ -[\]-~]/);

const NEWLINE = 10,
  SPACE = 32,
  MINUS = 45,
  DOT = 46,
  SLASH = 47,
  EQUALS = 61,
  AT_SIGN = 64;
const CHUNK = 1 << 16;
/** More than all the numbers of a line, and its digest. */
const FIXED_FIELDS = 512;

/** Prints a line for each name, depth first. The text is ASCII. */
abstract class Printer {
  protected readonly out = new Output();
  protected readonly table: Table;
  /** The escaped path of the last row, which starts with those of its directories. */
  private readonly path = new Output();
  private readonly pathEnds: Int32Array;

  constructor(
    private readonly children: Children,
    private readonly pathEscapes: Escapes,
  ) {
    this.table = children.table;
    this.pathEnds = new Int32Array(this.table.count);
  }

  *chunks(): Generator<Buffer> {
    const order = this.children.depthFirst();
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
    path.escaped(table.pool.data, table.nameAt[row]!, table.nameLength[row]!, this.pathEscapes);
    if (row > 0) this.pathEnds[row] = path.at;
    out.reserve(path.at + 4 * table.dataLength[inode]! + FIXED_FIELDS);
    out.bytes(path.data, path.at);
  }

  protected printData(inode: number): void {
    this.out.escaped(this.table.pool.data, this.table.dataAt[inode]!, this.table.dataLength[inode]!, FIELD);
  }

  private fill(order: Int32Array, first: number): number {
    let next = first;
    for (; next < order.length && this.out.at < CHUNK; next++)
      this.line(order[next]!, this.table.primary[order[next]!]!);
    return next;
  }
}

class DumpPrinter extends Printer {
  /** By list. Long ones are not kept, so that memory stays in proportion to the image. */
  private readonly xattrTexts = new Map<number, Buffer>();

  protected line(row: number, inode: number): void {
    const { table, out } = this;
    this.printPath(row, inode);
    out.number(SPACE, table.size[inode]!, 10);
    if (row !== inode) out.byte(SPACE);
    out.number(row === inode ? SPACE : AT_SIGN, table.mode[inode]!, 8);
    out.number(SPACE, table.nlink[inode]!, 10);
    out.number(SPACE, table.uid[inode]!, 10);
    out.number(SPACE, table.gid[inode]!, 10);
    out.number(SPACE, table.rdev[inode]!, 10);
    if (table.secondsHigh[inode] === 0) out.number(SPACE, table.secondsLow[inode]!, 10);
    else out.text(` ${table.mtime(inode).seconds}`);
    out.number(DOT, table.nanoseconds[inode]!, 10);

    const isInline = table.form[inode] === INLINE;
    if (row === inode) this.optionalData(inode, !isInline);
    else this.printTarget(inode);
    this.optionalData(inode, isInline);
    out.byte(SPACE);
    if (table.digestLength[inode] === 0) out.byte(MINUS);
    else out.hex(table.pool.data, table.digestAt[inode]!, table.digestLength[inode]!);
    if (table.xattrs[inode] !== 0) this.printXattrs(table.xattrs[inode]!);
    out.byte(NEWLINE);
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
    const path = toBuffer(this.table.path(inode));
    this.out.reserve(4 * (path.length + this.table.dataLength[inode]!) + FIXED_FIELDS);
    this.out.byte(SPACE);
    this.out.escaped(path, 0, path.length, FIELD);
  }

  private printXattrs(list: number): void {
    const { out } = this;
    const known = this.xattrTexts.get(list);
    if (known) {
      out.reserve(known.length + 1);
      return out.bytes(known, known.length);
    }
    const start = out.at;
    for (const { name, value } of this.table.xattrLists[list]!) {
      out.reserve(4 * (name.length + value.length) + 3);
      out.byte(SPACE);
      out.escaped(toBuffer(name), 0, name.length, XATTR);
      out.byte(EQUALS);
      out.escaped(toBuffer(value), 0, value.length, XATTR);
    }
    if (out.at - start <= 256) this.xattrTexts.set(list, Buffer.from(out.data.subarray(start, out.at)));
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

/** A link names its inode's primary path, even if that comes later. */
export const dumpChunks = (children: Children): Generator<Buffer> =>
  new DumpPrinter(children, FIELD).chunks();

/** What `composefs-info ls` prints. */
export const listingChunks = (children: Children): Generator<Buffer> =>
  new ListingPrinter(children, LISTED_PATH).chunks();
