// Parses the fields of a dump's line that describe an inode, from MODE on. See composefs-dump(5).
import { bytesAt, toBuffer, type Bytes } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { sameBytes, viewOf } from '../../base/pool.js';
import {
  BLOCK_DEVICE,
  CHARACTER_DEVICE,
  DIRECTORY,
  FILE_TYPES,
  REGULAR,
  SYMLINK,
  TYPE_MASK,
  xattrList,
} from '../tree/metadata.js';
import { MAX_FILE_SIZE, MAX_INLINE, MAX_TARGET, MAX_U32, payloadFault, xattrsFault } from '../tree/limits.js';
import { EXTERNAL, INLINE, type Table } from '../tree/table.js';
import {
  CONTENT_FIELD,
  DIGEST_FIELD,
  GID_FIELD,
  MODE_FIELD,
  MTIME_FIELD,
  NLINK_FIELD,
  PAYLOAD_FIELD,
  RDEV_FIELD,
  SIZE_FIELD,
  UID_FIELD,
  XATTR_FIELD,
  type Line,
} from './line.js';

const DOT = 46;

/** The longest xattr text that is remembered. Longer ones are rarely repeated, and make poor map keys. */
const MAX_INTERNED = 1024;

/** For two characters, read as one number, the byte that they spell plus 1; zero if they are not hex digits. */
const HEX_PAIRS = new Uint16Array(1 << 16);
for (const high of '0123456789abcdefABCDEF') {
  for (const low of '0123456789abcdefABCDEF')
    HEX_PAIRS[(high.charCodeAt(0) << 8) | low.charCodeAt(0)] = parseInt(high + low, 16) + 1;
}

/** Turns hex digits into bytes, in place. False unless all are hex digits. */
function decodeHex(view: DataView, at: number, length: number): boolean {
  for (let i = 0; i < length; i += 4) {
    const high = HEX_PAIRS[view.getUint16(at + i)]!;
    const low = HEX_PAIRS[view.getUint16(at + i + 2)]!;
    if (high === 0 || low === 0) return false;
    view.setUint16(at + (i >> 1), ((high - 1) << 8) | (low - 1));
  }
  return true;
}

/** Reads the octal MODE field, and refuses one of no known file type. */
export function parseMode(line: Line): number {
  let mode = line.digits(8);
  if (!(mode <= MAX_U32))
    mode = Number.isNaN(mode)
      ? line.refuse(MODE_FIELD, 'is not an octal number')
      : parseInt(line.raw(MODE_FIELD).slice(-6), 8);
  if (!FILE_TYPES.has(mode & TYPE_MASK))
    line.refuse(MODE_FIELD, 'has no known file type; a regular file has 100644, a directory 40755');
  return mode & 0xffff;
}

/** Fills a row from the fields after MODE. The table's pool must have room for the whole line. */
export class InodeParser {
  private lastXattrs = { text: viewOf(Buffer.alloc(0)), id: 0 };
  private readonly knownXattrs = new Map<string, { text: DataView; id: number }>();

  constructor(
    private readonly line: Line,
    private readonly table: Table,
    private readonly strict: boolean,
    /** Whether a time of 2^63 or more lies before 1970: composefs-rs prints such a time as unsigned. */
    private readonly takesUnsignedTimes: boolean,
  ) {}

  parse(row: number, mode: number, size: number): void {
    const { line, table } = this;
    const type = mode & TYPE_MASK;
    table.mode[row] = mode;
    if (!(size >= 0 && size < MAX_FILE_SIZE)) this.checkOddSize(type, size);
    // A special file may state any size, and all that matters is whether it fits 32 bits.
    if (type !== DIRECTORY) table.size[row] = size < MAX_FILE_SIZE ? size : MAX_FILE_SIZE;
    if (type === DIRECTORY) this.ignored(NLINK_FIELD);
    else table.nlink[row] = this.u32(NLINK_FIELD);
    table.uid[row] = this.u32(UID_FIELD);
    table.gid[row] = this.u32(GID_FIELD);
    if (type === CHARACTER_DEVICE || type === BLOCK_DEVICE) table.rdev[row] = this.u32(RDEV_FIELD);
    else if (this.ignored(RDEV_FIELD) !== 0 && this.strict)
      line.fail(RDEV_FIELD, 'only a device may have one in strict mode');
    this.parseTime(row);
    this.parseData(row, type, size);
    if (!line.acceptAbsent()) this.parseDigest(row, type);
    if (line.at <= line.end) table.xattrs[row] = this.parseXattrs();
  }

  private u32(field: number): number {
    const value = this.line.digits(10);
    return value <= MAX_U32 ? value : this.line.refuse(field, `is not a decimal number from 0 to ${MAX_U32}`);
  }

  private ignored(field: number): number {
    const value = this.line.signed();
    return Number.isNaN(value) ? this.line.refuse(field, 'is not a decimal number') : value;
  }

  private checkOddSize(type: number, size: number): void {
    const most = type === REGULAR ? BigInt(MAX_FILE_SIZE) : 2n ** 64n - 1n;
    const isIgnored = type === DIRECTORY || type === SYMLINK;
    if (!isIgnored && !(size > 0 && size < 1e20 && BigInt(this.line.raw(SIZE_FIELD)) <= most))
      this.line.refuse(SIZE_FIELD, `is not a decimal number from 0 to ${most}`);
  }

  private parseTime(row: number): void {
    const { line, table } = this;
    const start = line.at;
    const seconds = line.digits(10, DOT);
    const nanoseconds = line.digits(10);
    table.secondsLow[row] = seconds;
    table.nanoseconds[row] = nanoseconds;
    if (!(seconds <= MAX_U32 && nanoseconds <= MAX_U32)) this.parseOddTime(row, start);
  }

  private parseOddTime(row: number, start: number): void {
    const line: Line = this.line;
    line.at = start;
    line.skip();
    const [, sign, whole, nanoseconds] =
      /^(-?)0*(\d{1,20})\.(\d+)$/.exec(bytesAt(line.data, start, line.at - 1)) ?? [];
    if (whole === undefined) line.refuse(MTIME_FIELD, 'is not seconds.nanoseconds, such as 1700000000.0');
    const mtime = { seconds: BigInt(sign + whole), nanoseconds: Number(nanoseconds) };
    if (this.takesUnsignedTimes && BigInt.asUintN(64, mtime.seconds) === mtime.seconds)
      mtime.seconds = BigInt.asIntN(64, mtime.seconds);
    if (BigInt.asIntN(64, mtime.seconds) !== mtime.seconds || mtime.nanoseconds > MAX_U32)
      line.refuse(MTIME_FIELD, 'is out of range');
    this.table.setMtime(row, mtime);
  }

  private parseData(row: number, type: number, size: number): void {
    const { line, table } = this;
    const { pool } = table;
    let at = pool.size;
    let length = line.acceptAbsent() ? 0 : line.copy(PAYLOAD_FIELD, pool, at);
    const isOdd = line.hadEscape || length > MAX_TARGET;
    const contentLength = line.acceptAbsent() ? -1 : this.parseContent(type, size, at + length);

    if (type === SYMLINK) table.size[row] = this.checkTarget(length, size);
    else if (type !== REGULAR || size === 0) return;
    else if (contentLength < 0) table.form[row] = EXTERNAL;
    else {
      table.form[row] = INLINE;
      at += length;
      length = contentLength;
    }
    const fault = isOdd && table.form[row] !== INLINE ? payloadFault(pool.text(at, length)) : undefined;
    if (fault) line.fail(PAYLOAD_FIELD, fault);
    table.dataAt[row] = at;
    table.dataLength[row] = length;
    pool.size = at + length;
  }

  private parseContent(type: number, size: number, at: number): number {
    const { line } = this;
    const length = line.copy(CONTENT_FIELD, this.table.pool, at);
    if (length !== size)
      line.fail(CONTENT_FIELD, `it has ${length} bytes, but SIZE is ${quote(line.raw(SIZE_FIELD))}`);
    if (type === REGULAR && length > MAX_INLINE)
      line.fail(CONTENT_FIELD, `it has ${length} bytes, and the limit is ${MAX_INLINE}`);
    if (type === SYMLINK && this.strict)
      line.fail(CONTENT_FIELD, 'a symlink may not have any in strict mode');
    return length;
  }

  private checkTarget(length: number, size: number): number {
    if (length === 0) this.line.fail(PAYLOAD_FIELD, 'a symlink needs a target');
    if (this.strict && size !== length)
      this.line.fail(SIZE_FIELD, `in strict mode it must be the target's length, ${length}`);
    return length;
  }

  private parseDigest(row: number, type: number): void {
    const { line, table } = this;
    const { view, size: at } = table.pool;
    const length = line.copy(DIGEST_FIELD, table.pool, at);
    if (type !== REGULAR) return;
    if ((length !== 64 && length !== 128) || !decodeHex(view, at, length))
      line.refuse(DIGEST_FIELD, 'is not 64 or 128 hex digits');
    if (table.form[row] !== EXTERNAL) return;
    table.digestAt[row] = at;
    table.digestLength[row] = length / 2;
    table.pool.size += length / 2;
  }

  private parseXattrs(): number {
    const { data, view, at, end } = this.line;
    const { text } = this.lastXattrs;
    if (text.byteLength !== end - at || !sameBytes(text, 0, view, at, end - at)) {
      const key = bytesAt(data, at, end);
      this.lastXattrs = this.knownXattrs.get(key) ?? this.decodeXattrs(key);
    }
    return this.lastXattrs.id;
  }

  private decodeXattrs(text: string): typeof this.lastXattrs {
    const { line } = this;
    const byName = new Map<Bytes, Bytes>();
    for (const field of text.split(' ')) {
      const equals = field.indexOf('=');
      if (equals < 0) line.fail(XATTR_FIELD, `${quote(field)} is not name=value`);
      byName.set(
        line.unescape(XATTR_FIELD, field.slice(0, equals)),
        line.unescape(XATTR_FIELD, field.slice(equals + 1)),
      );
    }
    const xattrs = xattrList(byName);
    const fault = xattrsFault(xattrs);
    if (fault) line.fail(XATTR_FIELD, fault);
    const known = { text: viewOf(toBuffer(text)), id: this.table.addXattrs(xattrs) };
    if (text.length <= MAX_INTERNED && this.knownXattrs.size < 1 << 16) this.knownXattrs.set(text, known);
    return known;
  }
}
