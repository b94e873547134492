// Writes the bytes of an image from its layout.
import { BLOCK } from '../../../base/algorithms.js';
import { copyBytes, viewOf } from '../../../base/pool.js';
import { DIRECTORY, SYMLINK } from '../../tree/metadata.js';
import { EXTERNAL } from '../../tree/table.js';
import { chunkBits, type ImageLayout, MAX_CHUNK_BITS } from './layout.js';
import {
  CHUNKED,
  COMPOSEFS_MAGIC,
  EROFS_MAGIC,
  EXTENDED,
  FEATURE_MTIME,
  FEATURE_XATTR_FILTER,
  HAS_ACL,
  HEADER,
  HEADER_VERSION,
  INODE,
  INODE_SLOT,
  inodeSize,
  MIN_CHUNK_BITS,
  PLAIN,
  setTime,
  setU64,
  SUPERBLOCK,
  WITH_TAIL,
  xattrCountOf,
  setOwnerAndTime,
} from '../records.js';
import { writeGroup } from './dirents.js';
import { writeEntry } from './xattr-pairs.js';

const WINDOW = 1 << 20;
/** Room past the window's end, more than any one record takes: an inode with all its xattrs and its tail. */
const MARGIN = 1 << 17;

/** Writes records into a window that moves along the image, so that the whole need never be in memory. */
class Writer {
  private start = 0;
  private data: Buffer;
  private spare: Buffer | undefined = undefined;
  private view: DataView;
  private nextBlock: number;
  private readonly isFormat2: boolean;

  constructor(
    private readonly layout: ImageLayout,
    private readonly window: number,
  ) {
    this.data = Buffer.alloc(Math.min(layout.size, window + MARGIN));
    this.view = viewOf(this.data);
    this.isFormat2 = layout.version === 2;
    this.nextBlock = layout.dataStart / BLOCK;
  }

  *parts(): Generator<Buffer> {
    const { order, nids, shared, blocks, inodesEnd, dataStart, size } = this.layout;
    this.writeHeaders();
    for (let ino = this.writeInodes(0); ino < order.rows.length; ino = this.writeInodes(ino))
      yield* this.advance(nids[order.rows[ino]!]! * INODE_SLOT);
    for (const pair of shared.pairs) {
      const position = inodesEnd + pair.offset;
      if (position - this.start >= this.window) yield* this.advance(position);
      writeEntry(this.data, position - this.start, pair);
    }
    let position = dataStart;
    for (const row of this.layout.withBlocks) {
      for (let block = 0; block < blocks[row]!; block++) {
        if (position - this.start >= this.window) yield* this.advance(position);
        this.writeData(position - this.start, row, block, BLOCK);
        position += BLOCK;
      }
    }
    yield this.data.subarray(0, size - this.start);
  }

  /**
   * Hands the finished bytes before `position` to the output. Two windows take turns, because fresh memory is slow to
   * get.
   */
  private *advance(position: number): Generator<Buffer> {
    const done = this.data.subarray(0, position - this.start);
    yield done;
    // Only now has the consumer finished with the chunk before.
    const next = this.spare ? Buffer.from(this.spare.fill(0).buffer) : Buffer.alloc(WINDOW + MARGIN);
    this.spare = this.data.length < WINDOW + MARGIN ? undefined : done;
    this.start = position;
    this.data = next;
    this.view = viewOf(next);
  }

  private writeHeaders(): void {
    const { view, layout } = this;
    view.setUint32(HEADER.magic, COMPOSEFS_MAGIC, true);
    view.setUint32(HEADER.headerVersion, HEADER_VERSION, true);
    view.setUint32(HEADER.flags, layout.shared.hasAcl ? HAS_ACL : 0, true);
    view.setUint32(HEADER.formatVersion, layout.version, true);
    view.setUint32(SUPERBLOCK.magic, EROFS_MAGIC, true);
    view.setUint32(SUPERBLOCK.features, FEATURE_MTIME | FEATURE_XATTR_FILTER, true);
    view.setUint8(SUPERBLOCK.blockBits, Math.log2(BLOCK));
    view.setUint16(SUPERBLOCK.rootNid, layout.nids[0]!, true);
    setU64(view, SUPERBLOCK.inodeCount, layout.order.rows.length);
    view.setUint32(SUPERBLOCK.blockCount, layout.size / BLOCK, true);
    if (this.isFormat2) return;
    setTime(view, SUPERBLOCK.buildTime, layout.table, layout.oldest);
    view.setUint32(SUPERBLOCK.xattrBlock, Math.floor(layout.inodesEnd / BLOCK), true);
  }

  /** Writes the inodes that start in the window. Gives the number of the first that does not. */
  private writeInodes(first: number): number {
    const {
      order: { rows },
      nids,
      isExtended,
      areas,
      areaSizes,
      tails,
      blocks,
      inodesEnd,
    } = this.layout;
    const base = (this.isFormat2 ? inodesEnd : inodesEnd & (BLOCK - 1)) >> 2;
    let ino = first;
    for (; ino < rows.length; ino++) {
      const row = rows[ino]!;
      const at = nids[row]! * INODE_SLOT - this.start;
      if (at >= this.window) break;
      const areaAt = at + inodeSize(isExtended[row] === 1);
      this.writeRecord(at, row, this.isFormat2 ? nids[row]! : ino);
      if (areaSizes[row] !== 0) areas.write(this.view, areaAt, row, base);
      if (tails[row] !== 0) this.writeData(areaAt + areaSizes[row]!, row, blocks[row]!, tails[row]!);
    }
    return ino;
  }

  private writeRecord(at: number, row: number, ino: number): void {
    const { layout, view } = this;
    const { table } = layout;
    const isChunked = layout.isChunked(row);
    const type = table.type(row);
    const size = table.form[row] !== 0 || type === DIRECTORY || type === SYMLINK ? table.size[row]! : 0;
    const blocks = layout.blocks[row]!;
    const u = blocks > 0 ? this.nextBlock : table.rdev[row]!;
    this.nextBlock += blocks;

    const dataLayout = isChunked ? CHUNKED : layout.tails[row] !== 0 ? WITH_TAIL : PLAIN;
    view.setUint16(at + INODE.format, 2 * dataLayout + layout.isExtended[row]!, true);
    view.setUint16(at + INODE.xattrCount, xattrCountOf(layout.areaSizes[row]!), true);
    view.setUint16(at + INODE.mode, table.mode[row]!, true);
    setU64(view, at + INODE.size, size);
    // The C writer leaves the high half of a block number in place.
    view.setUint32(
      at + INODE.u,
      isChunked ? (u & ~0xffff) | ((this.isFormat2 ? MAX_CHUNK_BITS : chunkBits(size)) - MIN_CHUNK_BITS) : u,
      true,
    );
    view.setUint32(at + INODE.ino, ino, true);
    setOwnerAndTime(view, at, table, row, layout.isExtended[row] === 1, table.nlink[row]!);
    if (this.isFormat2) view.setUint32(at + EXTENDED.mtime + 8, 0);
  }

  /** Writes one block of an inode's data, or its tail. */
  private writeData(at: number, row: number, block: number, length: number): void {
    const { table } = this.layout;
    const done = block * BLOCK;
    // Every chunk is a hole.
    if (table.form[row] === EXTERNAL) for (let i = 0; i < length; i += 4) this.view.setInt32(at + i, -1);
    else if (table.type(row) === DIRECTORY) writeGroup(this.view, at, this.layout, row, block);
    else
      copyBytes(
        table.pool.view,
        table.dataAt[row]! + done,
        Math.min(length, table.dataLength[row]! - done),
        this.view,
        at,
      );
  }
}

/** The bytes of a composefs image, in order. A chunk is overwritten when the next but one is asked for. */
export const imageChunks = (layout: ImageLayout): Generator<Buffer> => new Writer(layout, WINDOW).parts();

export const wholeImage = (layout: ImageLayout): Buffer =>
  new Writer(layout, layout.size).parts().next().value as Buffer;
