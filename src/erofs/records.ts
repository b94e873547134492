// The records of an image, for both the writer and the reader. Integers are little-endian.
import {
  BLOCK_DEVICE,
  CHARACTER_DEVICE,
  DIRECTORY,
  FIFO,
  REGULAR,
  SOCKET,
  SYMLINK,
  type Timestamp,
} from '../tree/inode.js';

export const COMPOSEFS_MAGIC = 0xd078629a;
export const HEADER = { magic: 0, headerVersion: 4, flags: 8, formatVersion: 12, end: 32 } as const;
export const HEADER_VERSION = 1;
export const HAS_ACL = 1;

export const EROFS_MAGIC = 0xe0f5e1e2;
/** Offsets in the image. */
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
  end: 1152,
} as const;
export const FEATURE_MTIME = 2;
export const FEATURE_XATTR_FILTER = 4;
export const REQUIRES_CHUNKS = 4;

/** A nid counts these. */
export const INODE_SLOT = 32;
export const inodeSize = (isExtended: boolean): number => (isExtended ? 64 : 32);

/** Where an inode's data lies: in blocks, in blocks and a tail after the inode, or in chunks. */
export const PLAIN = 0;
export const WITH_TAIL = 2;
export const CHUNKED = 4;
/** The low bits of a chunked inode's `u` give its chunk size as a power of two, counted from this one. */
export const MIN_CHUNK_BITS = 12;

export interface InodeRecord {
  isExtended: boolean;
  layout: number;
  xattrSize: number;
  mode: number;
  nlink: number;
  size: number;
  /** A device's number, or the first data block. */
  u: number;
  ino: number;
  uid: number;
  gid: number;
  mtime: Timestamp;
}

const INODE = { format: 0, xattrCount: 2, mode: 4, size: 8, u: 16, ino: 20 } as const;
const COMPACT = { nlink: 6, uid: 24, gid: 26 } as const;
const EXTENDED = { uid: 24, gid: 28, mtime: 32, nlink: 44 } as const;

export const XATTR_HEADER = { filter: 0, sharedCount: 4, end: 12 } as const;
export const XATTR_ENTRY = { restLength: 0, index: 1, valueLength: 2, end: 4 } as const;
export const xattrEntrySize = (rest: number, value: number): number =>
  (XATTR_ENTRY.end + rest + value + 3) & ~3;

export const DIRENT = { nid: 0, nameOffset: 8, type: 10, end: 12 } as const;
export const DIRENT_TYPES: ReadonlyMap<number, number> = new Map(
  [REGULAR, DIRECTORY, CHARACTER_DEVICE, BLOCK_DEVICE, FIFO, SOCKET, SYMLINK].map((type, index) => [
    type,
    index + 1,
  ]),
);

export const viewOf = (data: Buffer): DataView => new DataView(data.buffer, data.byteOffset, data.length);

export function setU64(view: DataView, at: number, value: number): void {
  view.setUint32(at, value >>> 0, true);
  view.setUint32(at + 4, value / 2 ** 32, true);
}

/** Infinity above 2^53, where a number stops being exact. */
export function getU64(view: DataView, at: number): number {
  const low = view.getUint32(at, true);
  const high = view.getUint32(at + 4, true);
  return high === 0
    ? low
    : high < 2 ** 21 || (high === 2 ** 21 && low === 0)
      ? high * 2 ** 32 + low
      : Infinity;
}

export function setTime(view: DataView, at: number, { seconds, nanoseconds }: Timestamp): void {
  view.setBigInt64(at, seconds, true);
  view.setUint32(at + 8, nanoseconds, true);
}

export const getTime = (view: DataView, at: number): Timestamp => ({
  seconds: view.getBigInt64(at, true),
  nanoseconds: view.getUint32(at + 8, true),
});

export function setInode(view: DataView, at: number, record: InodeRecord): void {
  const { isExtended, xattrSize } = record;
  view.setUint16(at + INODE.format, record.layout * 2 + (isExtended ? 1 : 0), true);
  view.setUint16(at + INODE.xattrCount, xattrSize === 0 ? 0 : (xattrSize - XATTR_HEADER.end) / 4 + 1, true);
  view.setUint16(at + INODE.mode, record.mode, true);
  view.setUint32(at + INODE.u, record.u, true);
  view.setUint32(at + INODE.ino, record.ino, true);
  if (isExtended) {
    setU64(view, at + INODE.size, record.size);
    view.setUint32(at + EXTENDED.uid, record.uid, true);
    view.setUint32(at + EXTENDED.gid, record.gid, true);
    setTime(view, at + EXTENDED.mtime, record.mtime);
    view.setUint32(at + EXTENDED.nlink, record.nlink, true);
  } else {
    view.setUint32(at + INODE.size, record.size, true);
    view.setUint16(at + COMPACT.uid, record.uid, true);
    view.setUint16(at + COMPACT.gid, record.gid, true);
    view.setUint16(at + COMPACT.nlink, record.nlink, true);
  }
}

export const isExtendedAt = (view: DataView, at: number): boolean =>
  (view.getUint16(at + INODE.format, true) & 1) === 1;

export function getInode(view: DataView, at: number, buildTime: Timestamp): InodeRecord {
  const isExtended = isExtendedAt(view, at);
  const xattrCount = view.getUint16(at + INODE.xattrCount, true);
  return {
    isExtended,
    layout: view.getUint16(at + INODE.format, true) >> 1,
    xattrSize: xattrCount === 0 ? 0 : XATTR_HEADER.end + (xattrCount - 1) * 4,
    mode: view.getUint16(at + INODE.mode, true),
    nlink: isExtended ? view.getUint32(at + EXTENDED.nlink, true) : view.getUint16(at + COMPACT.nlink, true),
    size: isExtended ? getU64(view, at + INODE.size) : view.getUint32(at + INODE.size, true),
    u: view.getUint32(at + INODE.u, true),
    ino: view.getUint32(at + INODE.ino, true),
    uid: isExtended ? view.getUint32(at + EXTENDED.uid, true) : view.getUint16(at + COMPACT.uid, true),
    gid: isExtended ? view.getUint32(at + EXTENDED.gid, true) : view.getUint16(at + COMPACT.gid, true),
    mtime: isExtended ? getTime(view, at + EXTENDED.mtime) : buildTime,
  };
}

/** A loop beats a call into Node for the short strings that fill an image. */
export function setBytes(data: Buffer, at: number, bytes: string): void {
  if (bytes.length > 100) data.write(bytes, at, 'latin1');
  else for (let i = 0; i < bytes.length; i++) data[at + i] = bytes.charCodeAt(i);
}
