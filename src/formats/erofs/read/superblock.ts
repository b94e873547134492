// Recognises an image, and reads its composefs header and EROFS superblock. See docs/image-format.md.
import { BLOCK } from '../../../base/algorithms.js';
import { ComposefsError } from '../../../base/errors.js';
import { viewOf } from '../../../base/pool.js';
import type { Timestamp } from '../../../base/time.js';
import { imageError } from './image-bytes.js';
import {
  COMPOSEFS_MAGIC,
  EROFS_MAGIC,
  FEATURE_XATTR_FILTER,
  getTime,
  getU64,
  HAS_ACL,
  HEADER,
  HEADER_VERSION,
  REQUIRES_CHUNKS,
  SUPERBLOCK,
} from '../records.js';

export interface Superblock {
  formatVersion: number;
  hasAcl: boolean;
  hasXattrFilters: boolean;
  rootNid: number;
  inodeCount: number;
  blockCount: number;
  buildTime: Timestamp;
  /** The offsets that nids and shared references count from. */
  inodeBase: number;
  xattrBase: number;
}

const hasMagic = (head: Buffer, at: number, magic: number): boolean =>
  head.length >= at + 4 && head.readUInt32LE(at) === magic;

export const isComposefs = (head: Buffer): boolean => hasMagic(head, HEADER.magic, COMPOSEFS_MAGIC);
export const isErofs = (head: Buffer): boolean => hasMagic(head, SUPERBLOCK.magic, EROFS_MAGIC);

function whatItIs(head: Buffer): string {
  const text = head.toString('latin1');
  if (text === '') return 'it is empty';
  if (isErofs(head)) return 'it is a plain EROFS image, without the composefs header';
  if (/^(\xef\xbb\xbf)?\s*\/ -?\d+ \d+ /.test(text)) return 'it is a dump; "cfs build" makes an image of it';
  if (text.startsWith('ustar', 257)) return 'it is a tar archive; "cfs build" makes an image of it';
  if (/^07070[12]/.test(text)) return 'it is a cpio archive; "cfs build" makes an image of it';
  if (/^(\x1f\x8b|\x28\xb5\x2f\xfd|\xfd7zXZ)/.test(text)) return 'it is compressed';
  return 'it does not start with the composefs magic number';
}

const refusal = (message: string, offset = 0): ComposefsError =>
  new ComposefsError('INVALID_IMAGE', message, { offset });

/** Refuses a file that is no composefs image, and says what it seems to be. */
export function checkIsImage(head: Buffer): void {
  if (!isComposefs(head)) throw refusal(`not a composefs image: ${whatItIs(head)}`);
}

/** Checks and reads both headers. `head` is the file's first block, or all of a shorter file. */
export function readSuperblock(head: Buffer, fileSize: number): Superblock {
  checkIsImage(head);
  const truncated = (size: string): ComposefsError =>
    refusal(`the image is truncated: it has ${fileSize} bytes, and should have ${size}`, fileSize);
  if (head.length < SUPERBLOCK.end) throw truncated(`at least ${BLOCK}`);
  const view = viewOf(head);
  const u32 = (at: number): number => view.getUint32(at, true);

  if (u32(HEADER.headerVersion) !== HEADER_VERSION)
    throw imageError(`unknown header version ${u32(HEADER.headerVersion)}`, HEADER.headerVersion);
  const formatVersion = u32(HEADER.formatVersion);
  if (formatVersion > 2)
    throw refusal(
      `the image has format version ${formatVersion}, and this release reads 0, 1 and 2`,
      HEADER.formatVersion,
    );
  if (!isErofs(head)) throw imageError('the EROFS magic number is wrong', SUPERBLOCK.magic);
  if (2 ** view.getUint8(SUPERBLOCK.blockBits) !== BLOCK)
    throw imageError(`the block size is not ${BLOCK}`, SUPERBLOCK.blockBits);
  if (u32(SUPERBLOCK.requiredFeatures) & ~REQUIRES_CHUNKS)
    throw imageError('it requires EROFS features that composefs does not use', SUPERBLOCK.requiredFeatures);
  const blockCount = u32(SUPERBLOCK.blockCount);
  if (blockCount * BLOCK > fileSize) throw truncated(String(blockCount * BLOCK));

  return {
    formatVersion,
    hasAcl: (u32(HEADER.flags) & HAS_ACL) !== 0,
    hasXattrFilters: (u32(SUPERBLOCK.features) & FEATURE_XATTR_FILTER) !== 0,
    rootNid: view.getUint16(SUPERBLOCK.rootNid, true),
    inodeCount: getU64(view, SUPERBLOCK.inodeCount),
    blockCount,
    buildTime: getTime(view, SUPERBLOCK.buildTime),
    inodeBase: u32(SUPERBLOCK.inodeBlock) * BLOCK,
    xattrBase: u32(SUPERBLOCK.xattrBlock) * BLOCK,
  };
}
