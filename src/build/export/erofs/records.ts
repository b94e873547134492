// The superblock and the inodes of an EROFS export. See https://docs.kernel.org/filesystems/erofs.html.
import { BLOCK } from '../../../base/algorithms.js';
import { viewOf } from '../../../base/pool.js';
import {
  EROFS_MAGIC,
  EXTENDED,
  FEATURE_MTIME,
  FEATURE_XATTR_FILTER,
  INODE,
  INODE_SLOT,
  inodeSize,
  PLAIN,
  setOwnerAndTime,
  setTime,
  setU64,
  SUPERBLOCK,
  WITH_TAIL,
  xattrCountOf,
} from '../../../formats/erofs/records.js';
import { writeGroup } from '../../../formats/erofs/write/dirents.js';
import { DIRECTORY, REGULAR } from '../../../formats/tree/metadata.js';
import { declareCompression, FULL_INDEX } from './clusters.js';
import type { ChosenCompression } from './codecs.js';
import { FRAGMENT_SIZE, type PlainLayout } from './layout.js';

const [UUID, LABEL] = [SUPERBLOCK.magic + 48, SUPERBLOCK.magic + 64];
/** The top bit of a fragment's offset says that the whole file is that fragment. */
const WHOLE_FRAGMENT = 0x80;

/** What the options say about the image as a whole. */
export interface Volume {
  label: Buffer;
  uuid: Buffer;
  compression: ChosenCompression | undefined;
}

/** The bytes before the first inode, for an image of `size` bytes. */
export function superblock(layout: PlainLayout, { label, uuid, compression }: Volume, size: number): Buffer {
  const data = Buffer.alloc(SUPERBLOCK.end + INODE_SLOT);
  const view = viewOf(data);
  view.setUint32(SUPERBLOCK.magic, EROFS_MAGIC, true);
  view.setUint32(SUPERBLOCK.features, FEATURE_MTIME | FEATURE_XATTR_FILTER, true);
  view.setUint8(SUPERBLOCK.blockBits, Math.log2(BLOCK));
  view.setUint16(SUPERBLOCK.rootNid, layout.nids[0]!, true);
  setU64(view, SUPERBLOCK.inodeCount, layout.order.rows.length);
  setTime(view, SUPERBLOCK.buildTime, layout.table, layout.usualTime);
  view.setUint32(SUPERBLOCK.blockCount, size / BLOCK, true);
  view.setUint32(SUPERBLOCK.xattrBlock, layout.xattrStart / BLOCK, true);
  data.set(uuid, UUID);
  data.set(label, LABEL);
  if (compression && (layout.packedSize > 0 || layout.indexed.size > 0))
    declareCompression(data, compression.codec, layout.packedSize > 0 ? layout.inodesEnd / INODE_SLOT : 0);
  return data;
}

function dataLayoutOf(layout: PlainLayout, row: number): number {
  if (layout.isFragment(row)) return FULL_INDEX;
  if (layout.isCompressed(row)) return layout.indexForm!.dataLayout;
  return layout.tails[row]! > 0 ? WITH_TAIL : PLAIN;
}

/** Writes an inode over zeros. It leaves out a file's or symlink's tail, and what depends on how a file compresses. */
export function writeInode(view: DataView, at: number, layout: PlainLayout, ino: number): void {
  const { table } = layout;
  const row = layout.order.rows[ino]!;
  const size = layout.sizes[row]!;
  const head = layout.heads[row]!;
  const tail = layout.tails[row]!;
  const isExtended = layout.isExtended[row]!;
  const isFragment = layout.isFragment(row);
  const blocks = layout.blocksOf(row);
  const areaAt = inodeSize(isExtended === 1);
  view.setUint16(at + INODE.format, 2 * dataLayoutOf(layout, row) + isExtended, true);
  view.setUint16(at + INODE.xattrCount, xattrCountOf(head - areaAt), true);
  view.setUint16(at + INODE.mode, table.mode[row]!, true);
  setU64(view, at + INODE.size, size);
  // The field `u` is a first block or a device number. A fragment's is only the count of blocks that stat shows:
  // with none, tar --sparse would take the file for a hole.
  const u = isFragment
    ? Math.ceil(size / BLOCK)
    : blocks > 0
      ? layout.dataStart / BLOCK + layout.starts[row]!
      : table.rdev[row]!;
  view.setUint32(at + INODE.u, u, true);
  view.setUint32(at + INODE.ino, ino, true);
  setOwnerAndTime(view, at, table, row, isExtended === 1, layout.nlinkOf(row));
  if (head > areaAt) layout.areas.write(view, at + areaAt, row, 0);
  if (table.type(row) === DIRECTORY && tail > 0) writeGroup(view, at + head, layout, row, blocks);
  if (!isFragment) return;
  setU64(view, at + head + tail - FRAGMENT_SIZE, layout.starts[row]!);
  view.setUint8(at + head + tail - 1, WHOLE_FRAGMENT);
}

/** The fields to overwrite, each with its position, once a file with an index has taken `blocks` from `first` on. */
export function settledFields(
  layout: PlainLayout,
  row: number,
  first: number,
  blocks: number,
): [Buffer, number][] {
  const at = layout.nids[row]! * INODE_SLOT;
  const hasShrunk = blocks * BLOCK < layout.sizes[row]!;
  const u = Buffer.alloc(4);
  u.writeUInt32LE(hasShrunk ? blocks : first);
  if (hasShrunk) return [[u, at + INODE.u]];
  // Nothing shrank, so the file becomes a plain one: its blocks are just its data, which the kernel reads
  // faster without the index.
  return [
    [u, at + INODE.u],
    [Buffer.of(2 * PLAIN + layout.isExtended[row]!), at + INODE.format],
  ];
}

/** The packed inode: a file without a name, whose data is all the fragments end to end. */
export function packedInode({ packedSize, order, indexForm }: PlainLayout, blocks: number): Buffer {
  const data = Buffer.alloc(inodeSize(true));
  data.writeUInt16LE(2 * indexForm!.dataLayout + 1, INODE.format);
  data.writeUInt16LE(REGULAR | 0o600, INODE.mode);
  setU64(viewOf(data), INODE.size, packedSize);
  data.writeUInt32LE(blocks, INODE.u);
  data.writeUInt32LE(order.rows.length, INODE.ino);
  data.writeUInt32LE(1, EXTENDED.nlink);
  return data;
}
