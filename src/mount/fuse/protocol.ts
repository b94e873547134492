// The records of the kernel's include/uapi/linux/fuse.h, at version 7.31.
import { constants } from 'node:os';

export const OP = {
  lookup: 1,
  forget: 2,
  getattr: 3,
  readlink: 5,
  open: 14,
  read: 15,
  statfs: 17,
  release: 18,
  getxattr: 22,
  listxattr: 23,
  init: 26,
  opendir: 27,
  readdir: 28,
  releasedir: 29,
  access: 34,
  interrupt: 36,
  destroy: 38,
  batchForget: 42,
  readdirplus: 44,
  lseek: 46,
};
export const WANTS = {
  asyncRead: 1,
  readdirplus: 1 << 13,
  parallelLookups: 1 << 18,
  acl: 1 << 20,
  maxPages: 1 << 22,
  cachedSymlinks: 1 << 23,
};
/** The kernel takes ENOSYS for an answer to `opendir`, and then asks no more. */
export const NEEDS_NO_OPENDIR = 1 << 24;
export const NOTICE = { staleAttributes: 2, store: 4 };
export const SEEK = { data: 3, hole: 4 };
export const OPENED = { keepCache: 1 << 1, cacheDirectory: 1 << 3, noFlush: 1 << 5 };
export const ERRNO = constants.errno;

export const ROOT = 1;
export const MAX_NAME = 255;
export const [IN_HEADER, OUT_HEADER, ENTRY_SIZE] = [40, 16, 128];
export const NOTHING = Buffer.alloc(0);

/** How long the kernel may keep an answer: for good, since nothing that we serve ever changes. */
const VALID_SECONDS = 0x7fffffff;

export interface FuseRequest {
  op: number;
  node: number;
  uid: number;
  /** The bytes after the header, which the next request overwrites. */
  body: Buffer;
}

/** The body of an answer, or an errno. */
export type Reply = Buffer | number;

export type Notify = (notice: number, head: Buffer, data: Buffer) => void;

export interface Filesystem {
  /** The flags of `WANTS` that it asks the kernel for. */
  wants: number;
  /** Before the first request, with the flags that the kernel offers. */
  start?(offered: number, notify: Notify): void;
  answer(request: FuseRequest): Reply | Promise<Reply>;
}

export interface Attributes {
  node: number;
  size: number;
  /** The count of 512-byte blocks. By default, the size in whole 4096-byte blocks. */
  blocks?: number | undefined;
  secondsLow: number;
  secondsHigh: number;
  nanoseconds: number;
  mode: number;
  nlink: number;
  uid: number;
  gid: number;
  rdev: number;
}

// Buffer's own methods check their arguments, which here takes longer than the work.

export const read32 = (data: Buffer, at: number): number =>
  (data[at]! | (data[at + 1]! << 8) | (data[at + 2]! << 16) | (data[at + 3]! << 24)) >>> 0;

export function write32(data: Buffer, value: number, at: number): void {
  data[at] = value;
  data[at + 1] = value >>> 8;
  data[at + 2] = value >>> 16;
  data[at + 3] = value >>> 24;
}

export const readNumber = (data: Buffer, at: number): number =>
  read32(data, at) + 2 ** 32 * read32(data, at + 4);

export function writeNumber(data: Buffer, value: number, at: number): void {
  write32(data, value, at);
  write32(data, Math.floor(value / 2 ** 32), at + 4);
}

export const nameAt = (body: Buffer, at: number): string => body.toString('latin1', at, body.indexOf(0, at));

const zeros = (length: number): Buffer => Buffer.allocUnsafe(length).fill(0);

export const usualBlocks = (size: number): number => 8 * Math.ceil(size / 4096);

function writeAttributes(
  data: Buffer,
  at: number,
  { node, size, blocks, secondsLow, secondsHigh, nanoseconds, mode, nlink, uid, gid, rdev }: Attributes,
): void {
  writeNumber(data, node, at);
  writeNumber(data, size, at + 8);
  writeNumber(data, blocks ?? usualBlocks(size), at + 16);
  for (let index = 0; index < 3; index++) {
    write32(data, secondsLow, at + 24 + 8 * index);
    write32(data, secondsHigh, at + 28 + 8 * index);
    write32(data, nanoseconds, at + 48 + 4 * index);
  }
  write32(data, mode, at + 60);
  write32(data, nlink, at + 64);
  write32(data, uid, at + 68);
  write32(data, gid, at + 72);
  write32(data, rdev, at + 76);
  write32(data, 4096, at + 80);
}

/** The answer to a lookup. With no attributes, it says that the name does not exist and never will. */
export function entryReply(attributes: Attributes | undefined, data = zeros(ENTRY_SIZE), at = 0): Buffer {
  writeNumber(data, attributes?.node ?? 0, at);
  write32(data, VALID_SECONDS, at + 16);
  write32(data, VALID_SECONDS, at + 24);
  if (attributes) writeAttributes(data, at + 40, attributes);
  return data;
}

export function attributesReply(attributes: Attributes): Buffer {
  const data = zeros(104);
  data.writeUInt32LE(VALID_SECONDS);
  writeAttributes(data, 16, attributes);
  return data;
}

export function openReply(handle: number, flags: number): Buffer {
  const data = zeros(16);
  writeNumber(data, handle, 0);
  write32(data, flags, 8);
  return data;
}

/** The head of a notice that fills the kernel's cache. Data from the file's start follows it. */
export function storeNotice(node: number, size: number): Buffer {
  const data = zeros(24);
  writeNumber(data, node, 0);
  write32(data, size, 16);
  return data;
}

/** A notice that a node's attributes have changed. The offset -1 leaves the file's data in the kernel's cache. */
export function staleAttributesNotice(node: number): Buffer {
  const data = zeros(24).fill(0xff, 8, 16);
  writeNumber(data, node, 0);
  return data;
}

export function seekReply(offset: number | undefined): Reply {
  if (offset === undefined) return ERRNO.ENXIO;
  const data = zeros(8);
  writeNumber(data, offset, 0);
  return data;
}

export function statfsReply(bytes: number, files: number): Buffer {
  const data = zeros(80);
  writeNumber(data, Math.ceil(bytes / 4096), 0);
  writeNumber(data, files, 24);
  [4096, MAX_NAME, 4096].forEach((value, index) => data.writeUInt32LE(value, 40 + 4 * index));
  return data;
}

export function initReply(offer: Buffer, wants: number): Buffer {
  const data = zeros(64);
  const [readahead, flags] = [offer.readUInt32LE(8), offer.readUInt32LE(12)];
  [7, 31, readahead, flags & (wants | WANTS.parallelLookups | WANTS.maxPages)].forEach((value, index) =>
    data.writeUInt32LE(value, 4 * index),
  );
  // How many reads ahead may be under way. With the kernel's 12, a few that wait for a download would stop all others.
  data.writeUInt16LE(64, 16);
  data.writeUInt16LE(48, 18);
  // The largest write, the step of times in nanoseconds, and the pages of one read.
  data.writeUInt32LE(4096, 20);
  data.writeUInt32LE(1, 24);
  data.writeUInt16LE(256, 28);
  return data;
}

/** The answer to getxattr and listxattr, which are first asked for a size. */
export function sizedReply(value: string, room: number): Reply {
  if (room > 0) return value.length > room ? ERRNO.ERANGE : Buffer.from(value, 'latin1');
  const data = zeros(8);
  data.writeUInt32LE(value.length);
  return data;
}
