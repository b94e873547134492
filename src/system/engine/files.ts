// The columns in which an engine describes a batch of files.
import { asBytes, bytesAt, type Bytes } from '../../base/bytes.js';
import type { Paths } from '../../base/paths.js';
import { viewOf } from '../../base/pool.js';
import { Failures } from './failures.js';
import { STAMP_SIZE } from './stamp.js';

/** The bytes that each item has for its digest, or for content that fits. */
export const SLOT = 64;

/** What a file's slot holds, if anything. */
export const CONTENT = 1;
export const DIGEST = 2;

/** What the engine has found out about some files, a column for each fact. native/c/visit.c has the same order. */
export class Files {
  readonly count: number;
  readonly failures: Failures;
  readonly words: Uint32Array;
  readonly numbers: Float64Array;

  readonly mode: Uint32Array;
  readonly nlink: Uint32Array;
  readonly uid: Uint32Array;
  readonly gid: Uint32Array;
  /** Zero for all but devices. */
  readonly rdev: Uint32Array;
  readonly secondsLow: Uint32Array;
  readonly secondsHigh: Uint32Array;
  readonly nanoseconds: Uint32Array;
  readonly targetLength: Uint32Array;
  readonly slotHas: Uint32Array;
  /** Zero for all but regular files. */
  readonly size: Float64Array;
  readonly atimeMs: Float64Array;
  /** In units of 512 bytes. */
  readonly blocks: Float64Array;

  /** Device, inode, size, mtime and ctime: a stamp moves whenever its file changes. */
  readonly stamps: Buffer;
  readonly slots: Buffer;
  readonly stampView: DataView;
  readonly slotView: DataView;
  /**
   * The data of no fixed size. Each file has, up to its place in `ends`: a symlink's target, then each xattr as a
   * name, a NUL, a u32 length and a value.
   */
  extras: Buffer = Buffer.alloc(0);
  readonly ends: Uint32Array;

  constructor(readonly paths: Paths) {
    const count = (this.count = paths.count);
    const words = (this.words = new Uint32Array(10 * count));
    const numbers = (this.numbers = new Float64Array(3 * count));
    const word = (column: number): Uint32Array => words.subarray(column * count, (column + 1) * count);
    const number = (column: number): Float64Array => numbers.subarray(column * count, (column + 1) * count);
    [this.mode, this.nlink, this.uid, this.gid, this.rdev] = [word(0), word(1), word(2), word(3), word(4)];
    [this.secondsLow, this.secondsHigh, this.nanoseconds] = [word(5), word(6), word(7)];
    [this.targetLength, this.slotHas] = [word(8), word(9)];
    [this.size, this.atimeMs, this.blocks] = [number(0), number(1), number(2)];
    this.failures = new Failures(count);
    this.stampView = viewOf((this.stamps = Buffer.alloc(count * STAMP_SIZE)));
    this.slotView = viewOf((this.slots = Buffer.alloc(count * SLOT)));
    this.ends = new Uint32Array(count);
  }

  stamp(index: number): Bytes {
    return bytesAt(this.stamps, index * STAMP_SIZE, (index + 1) * STAMP_SIZE);
  }

  /** The digest of `size` bytes in a file's slot, in hex. */
  digest(index: number, size: number): string {
    return this.slots.toString('hex', index * SLOT, index * SLOT + size);
  }
}

/** The xattrs in one file's part of `extras`. */
export function decodeXattrs(data: Buffer): { name: Bytes; value: Bytes }[] {
  const xattrs = [];
  for (let at = 0; at < data.length;) {
    const nameEnd = data.indexOf(0, at);
    const end = nameEnd + 5 + data.readUInt32LE(nameEnd + 1);
    xattrs.push({
      name: asBytes(data.toString('latin1', at, nameEnd)),
      value: asBytes(data.toString('latin1', nameEnd + 5, end)),
    });
    at = end;
  }
  return xattrs;
}
