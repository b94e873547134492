import { isHexDigest } from '../base/algorithms.js';
import type { Bytes } from '../base/bytes.js';
import { quote } from '../base/escape.js';
import {
  DIRECTORY,
  EPOCH,
  FILE_TYPES,
  isDevice,
  newInode,
  REGULAR,
  SYMLINK,
  TYPE_MASK,
  typeOf,
  xattrList,
  type Inode,
  type Timestamp,
  type Xattrs,
} from '../tree/inode.js';
import { MAX_FILE_SIZE, MAX_INLINE, MAX_U32, payloadFault, xattrsFault } from '../tree/limits.js';
import {
  CONTENT,
  DIGEST,
  GID,
  MODE,
  MTIME,
  NLINK,
  PAYLOAD,
  RDEV,
  SIZE,
  UID,
  XATTR,
  type Line,
} from './line.js';

const MAX_U64 = 2n ** 64n - 1n;

/** Lists longer than this are rarely repeated, and make poor map keys. */
const MAX_INTERNED = 1024;

export function parseMode(line: Line, isLink: boolean): number {
  const skip = isLink ? 1 : 0;
  let mode = line.digits(MODE, 8, skip);
  if (Number.isNaN(mode)) line.fail(MODE, `${quote(line.raw(MODE))} is not an octal number`);
  if (mode > MAX_U32) mode = parseInt(line.raw(MODE).slice(-6), 8);
  mode &= 0xffff;
  if (!FILE_TYPES.has(mode & TYPE_MASK))
    line.fail(
      MODE,
      `${quote(line.raw(MODE))} has no known file type; a regular file has 100644, a directory 40755`,
    );
  return mode;
}

/** Turns a line into an inode. It remembers times and xattrs, so that inodes share equal ones. */
export class InodeParser {
  private lastTime = { text: '0.0', value: EPOCH };
  private lastXattrs: { text: string; value: Xattrs } | undefined;
  private readonly knownXattrs = new Map<string, Xattrs>();

  constructor(
    private readonly line: Line,
    private readonly strict: boolean,
  ) {}

  parse(): Inode {
    const { line } = this;
    const size = line.anyInteger(SIZE);
    const inode = newInode(parseMode(line, false));
    const type = typeOf(inode);
    if (type !== DIRECTORY && type !== SYMLINK)
      inode.size = line.unsigned(SIZE, type === REGULAR ? MAX_FILE_SIZE : MAX_U64);
    if (type === DIRECTORY) line.anyInteger(NLINK);
    else inode.nlink = line.unsigned(NLINK, MAX_U32);
    inode.uid = line.unsigned(UID, MAX_U32);
    inode.gid = line.unsigned(GID, MAX_U32);
    if (isDevice(inode)) inode.rdev = line.unsigned(RDEV, MAX_U32);
    else if (line.anyInteger(RDEV) !== 0 && this.strict)
      line.fail(RDEV, 'only a device may have one in strict mode');
    inode.mtime = this.parseTime();

    const payload = line.optional(PAYLOAD);
    const content = line.optional(CONTENT);
    if (content !== undefined && content.length !== size)
      line.fail(CONTENT, `it has ${content.length} bytes, but SIZE is ${quote(line.raw(SIZE))}`);
    if (type === REGULAR) this.setData(inode, payload, content);
    else if (type === SYMLINK) this.setTarget(inode, payload, content, size);
    if (line.fieldCount > XATTR) inode.xattrs = this.parseXattrs();
    // A special file may state any size, and all that matters is whether it fits 32 bits.
    inode.size = Math.min(inode.size, MAX_FILE_SIZE);
    return inode;
  }

  private setData(inode: Inode, payload: Bytes | undefined, content: Bytes | undefined): void {
    const digest = this.parseDigest();
    if (inode.size === 0) return;
    if (content !== undefined) {
      if (content.length > MAX_INLINE)
        this.line.fail(CONTENT, `it has ${content.length} bytes, and the limit is ${MAX_INLINE}`);
      inode.content = content;
    } else {
      inode.digest = digest;
      if (payload) this.setPayload(inode, payload);
    }
  }

  private setTarget(inode: Inode, target: Bytes | undefined, content: Bytes | undefined, size: number): void {
    const line: Line = this.line;
    if (!target) line.fail(PAYLOAD, 'a symlink needs a target');
    this.setPayload(inode, target);
    inode.size = target.length;
    if (this.strict && content !== undefined) line.fail(CONTENT, 'a symlink may not have any in strict mode');
    if (this.strict && size !== target.length)
      line.fail(SIZE, `in strict mode it must be the target's length, ${target.length}`);
  }

  private setPayload(inode: Inode, payload: Bytes): void {
    const fault = payloadFault(payload);
    if (fault) this.line.fail(PAYLOAD, fault);
    inode.payload = payload;
  }

  private parseDigest(): string | undefined {
    const digest = this.line.optional(DIGEST);
    if (digest === undefined || (digest.length === 64 && !/[^\da-f]/.test(digest))) return digest;
    if (!isHexDigest(digest)) this.line.fail(DIGEST, `${quote(digest)} is not 64 or 128 hex digits`);
    return digest.toLowerCase();
  }

  private parseTime(): Timestamp {
    const line: Line = this.line;
    const text = line.raw(MTIME);
    if (text === this.lastTime.text) return this.lastTime.value;
    const [, whole, nanoseconds] = /^(-?\d{1,99})\.(\d+)$/.exec(text) ?? [];
    if (whole === undefined)
      line.fail(MTIME, `${quote(text)} is not seconds.nanoseconds, such as 1700000000.0`);
    const value = { seconds: BigInt(whole), nanoseconds: Number(nanoseconds) };
    if (BigInt.asIntN(64, value.seconds) !== value.seconds || value.nanoseconds > MAX_U32)
      line.fail(MTIME, `${quote(text)} is out of range`);
    this.lastTime = { text, value };
    return value;
  }

  private parseXattrs(): Xattrs {
    const text = this.line.raw(XATTR);
    if (text === this.lastXattrs?.text) return this.lastXattrs.value;
    const value = this.knownXattrs.get(text) ?? this.decodeXattrs(text);
    this.lastXattrs = { text, value };
    return value;
  }

  private decodeXattrs(text: string): Xattrs {
    const { line } = this;
    const byName = new Map<Bytes, Bytes>();
    for (const field of text.split(' ')) {
      const equals = field.indexOf('=');
      if (equals < 0) line.fail(XATTR, `${quote(field)} is not name=value`);
      byName.set(line.unescape(XATTR, field.slice(0, equals)), line.unescape(XATTR, field.slice(equals + 1)));
    }
    const xattrs = xattrList(byName);
    const fault = xattrsFault(xattrs);
    if (fault) line.fail(XATTR, fault);
    if (text.length <= MAX_INTERNED) this.knownXattrs.set(text, xattrs);
    return xattrs;
  }
}
