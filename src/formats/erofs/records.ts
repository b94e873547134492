// The records of an image, for both the writer and the reader. Integers are little-endian.
// See docs/image-format.md and https://docs.kernel.org/filesystems/erofs.html.
import type { Timestamp } from '../../base/time.js';
import {
  BLOCK_DEVICE,
  CHARACTER_DEVICE,
  DIRECTORY,
  FIFO,
  REGULAR,
  SOCKET,
  SYMLINK,
} from '../tree/metadata.js';
import type { Table } from '../tree/table.js';

/** The largest image, a block short of 2 GiB. The limit is ours, not the format's. */
export const MAX_IMAGE_SIZE = 2 ** 31 - 4096;

export const COMPOSEFS_MAGIC = 0xd078629a;
/** The offsets of the composefs header's fields. In all these records, `end` is where the record ends. */
export const HEADER = { magic: 0, headerVersion: 4, flags: 8, formatVersion: 12, end: 32 } as const;
export const HEADER_VERSION = 1;
export const HAS_ACL = 1;

export const EROFS_MAGIC = 0xe0f5e1e2;
/** The offsets of the superblock's fields, from the start of the image. */
export const SUPERBLOCK = {
  magic: 1024,
  features: 1032,
  blockBits: 1036,
  rootNid: 1038,
  inodeCount: 1040,
  buildTime: 1048,
  blockCount: 1060,
  inodeBlock: 1064,
  xattrBlock: 1068,
  requiredFeatures: 1104,
  /** Compression, more devices, and other things that composefs does without. */
  unused: 1108,
  end: 1152,
} as const;
export const FEATURE_MTIME = 2;
export const FEATURE_XATTR_FILTER = 4;
export const REQUIRES_CHUNKS = 4;

/** The unit of a nid, the number that says where an inode lies. */
export const INODE_SLOT = 32;
export const inodeSize = (isExtended: boolean): number => (isExtended ? 64 : 32);

/** Where an inode's data lies: in blocks, in blocks and a tail after the inode, or in chunks. */
export const PLAIN = 0;
export const WITH_TAIL = 2;
export const CHUNKED = 4;
/** The low bits of a chunked inode's `u` give its chunk size as a power of two, counted from this one. */
export const MIN_CHUNK_BITS = 12;
export const CHUNK_BITS_MASK = 31;

/** Offsets in an inode: the fields that both forms have, then those of each. */
export const INODE = { format: 0, xattrCount: 2, mode: 4, size: 8, u: 16, ino: 20 } as const;
export const COMPACT = { nlink: 6, uid: 24, gid: 26 } as const;
export const EXTENDED = { uid: 24, gid: 28, mtime: 32, nlink: 44 } as const;

/** Offsets in a time. */
const TIME = { low: 0, high: 4, nanoseconds: 8 } as const;

/** The inode's field for the size of its xattr area: 1 for the header, and 1 for each four bytes more. */
export const xattrCountOf = (areaSize: number): number =>
  areaSize === 0 ? 0 : (areaSize - XATTR_HEADER.end) / 4 + 1;
export const areaSizeOf = (xattrCount: number): number =>
  xattrCount === 0 ? 0 : XATTR_HEADER.end + (xattrCount - 1) * 4;

export const XATTR_HEADER = { filter: 0, sharedCount: 4, end: 12 } as const;
export const XATTR_ENTRY = { restLength: 0, index: 1, valueLength: 2, end: 4 } as const;
export const xattrEntrySize = (rest: number, value: number): number =>
  (XATTR_ENTRY.end + rest + value + 3) & ~3;

export const DIRENT = { nid: 0, nameOffset: 8, type: 10, end: 12 } as const;
const DIRENT_TYPES = Uint8Array.from(
  { length: 16 },
  (_, type) =>
    [REGULAR, DIRECTORY, CHARACTER_DEVICE, BLOCK_DEVICE, FIFO, SOCKET, SYMLINK].indexOf(type << 12) + 1,
);
/** The file type as a directory entry stores it. Zero for a mode of no known type. */
export const direntType = (mode: number): number => DIRENT_TYPES[mode >> 12]!;

export function setU64(view: DataView, at: number, value: number): void {
  view.setUint32(at, value >>> 0, true);
  view.setUint32(at + 4, value / 2 ** 32, true);
}

/** Reads a 64-bit number. Gives Infinity above 2^53, where a number stops being exact. */
export function getU64(view: DataView, at: number): number {
  const low = view.getUint32(at, true);
  const high = view.getUint32(at + 4, true);
  return high === 0
    ? low
    : high < 2 ** 21 || (high === 2 ** 21 && low === 0)
      ? high * 2 ** 32 + low
      : Infinity;
}

export function setTime(view: DataView, at: number, table: Table, row: number): void {
  view.setUint32(at + TIME.low, table.secondsLow[row]!, true);
  view.setInt32(at + TIME.high, table.secondsHigh[row]!, true);
  view.setUint32(at + TIME.nanoseconds, table.nanoseconds[row]!, true);
}

/** Writes the fields of an inode that differ between its two forms. A compact one has the superblock's time. */
export function setOwnerAndTime(
  view: DataView,
  at: number,
  table: Table,
  row: number,
  isExtended: boolean,
  nlink: number,
): void {
  if (isExtended) {
    view.setUint32(at + EXTENDED.uid, table.uid[row]!, true);
    view.setUint32(at + EXTENDED.gid, table.gid[row]!, true);
    view.setUint32(at + EXTENDED.nlink, nlink, true);
    setTime(view, at + EXTENDED.mtime, table, row);
  } else {
    view.setUint16(at + COMPACT.uid, table.uid[row]!, true);
    view.setUint16(at + COMPACT.gid, table.gid[row]!, true);
    view.setUint16(at + COMPACT.nlink, nlink, true);
  }
}

/** Copies a stored time into a row's mtime. */
export function loadTime(view: DataView, at: number, table: Table, row: number): void {
  table.secondsLow[row] = view.getUint32(at + TIME.low, true);
  table.secondsHigh[row] = view.getInt32(at + TIME.high, true);
  table.nanoseconds[row] = view.getUint32(at + TIME.nanoseconds, true);
}

export const getTime = (view: DataView, at: number): Timestamp => ({
  seconds: view.getBigInt64(at + TIME.low, true),
  nanoseconds: view.getUint32(at + TIME.nanoseconds, true),
});
