// Stamps: a file's device, inode, size and times, by which a change to it is noticed.
import type { BigIntStats } from 'node:fs';
import { bytesAt, type Bytes } from '../../base/bytes.js';
import { splitNanoseconds } from '../../base/time.js';

// A stamp is what make_stamp in native/c/reading.c writes. The digest cache stores it, so it must not change.
export const STAMP_SIZE = 48;
/** The offset of each field. */
export const STAMP = {
  device: 0,
  inode: 8,
  size: 16,
  mtime: 24,
  ctime: 32,
  mtimeNs: 40,
  ctimeNs: 44,
} as const;

export function stampOf(stats: BigIntStats): Bytes {
  const stamp = Buffer.alloc(STAMP_SIZE);
  const put = (value: bigint, at: number): number => stamp.writeBigUInt64LE(BigInt.asUintN(64, value), at);
  const [mtime, ctime] = [splitNanoseconds(stats.mtimeNs), splitNanoseconds(stats.ctimeNs)];
  put(stats.dev, STAMP.device);
  put(stats.ino, STAMP.inode);
  put(stats.size, STAMP.size);
  put(mtime.seconds, STAMP.mtime);
  put(ctime.seconds, STAMP.ctime);
  stamp.writeUInt32LE(mtime.nanoseconds, STAMP.mtimeNs);
  stamp.writeUInt32LE(ctime.nanoseconds, STAMP.ctimeNs);
  return bytesAt(stamp, 0, STAMP_SIZE);
}

/** The device and inode of a stamp, which all names of one file share. */
export const fileIdentity = (stamp: Bytes): string => stamp.slice(0, STAMP.size);

/**
 * Whether any later change must give the file another stamp. A ctime in whole seconds was not set by this kernel, or is
 * too coarse. build/cache/devices.ts judges the file's filesystem.
 */
export function isReliable(stamps: DataView, at: number, settledBefore: number): boolean {
  const seconds = (field: number): number =>
    stamps.getInt32(at + field + 4, true) * 2 ** 32 + stamps.getUint32(at + field, true);
  return (
    Math.max(seconds(STAMP.mtime), seconds(STAMP.ctime)) < settledBefore &&
    stamps.getUint32(at + STAMP.ctimeNs) !== 0
  );
}
