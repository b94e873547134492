import { BLOCK } from '../base/algorithms.js';
import { isDevice, isExternal, typeOf, type Inode } from '../tree/inode.js';
import { groupEntries, type Group } from './directory-groups.js';
import { chunkBits, type Layout } from './layout.js';
import type { Listing } from './order.js';
import {
  CHUNKED,
  COMPOSEFS_MAGIC,
  DIRENT,
  DIRENT_TYPES,
  EROFS_MAGIC,
  FEATURE_MTIME,
  FEATURE_XATTR_FILTER,
  HAS_ACL,
  HEADER,
  HEADER_VERSION,
  INODE_SLOT,
  inodeSize,
  MIN_CHUNK_BITS,
  PLAIN,
  setBytes,
  setInode,
  setTime,
  setU64,
  SUPERBLOCK,
  viewOf,
  WITH_TAIL,
} from './records.js';

const WINDOW = 1 << 20;
/** More than any one record: an inode with all its xattrs and its tail. */
const MARGIN = 1 << 17;

/** Writes records into a window that moves along the image, so that the whole is never in memory. */
class Writer {
  private start = 0;
  private data: Buffer;
  private view: DataView;
  private nextBlock: number;

  constructor(private readonly layout: Layout) {
    this.data = Buffer.alloc(Math.min(layout.size, WINDOW + MARGIN));
    this.view = viewOf(this.data);
    this.nextBlock = layout.dataStart / BLOCK;
  }

  *parts(): Generator<Buffer | Inode> {
    const { order, nids, xattrs, blocks, inodesEnd, dataStart, size } = this.layout;
    this.writeHeaders();
    for (let ino = 0; ino < nids.length; ino++) {
      const position = nids[ino]! * INODE_SLOT;
      if (this.isPast(position)) yield this.advance(position);
      this.writeInode(position - this.start, ino);
    }
    for (const pair of xattrs.shared) {
      const position = inodesEnd + pair.offset;
      if (this.isPast(position)) yield this.advance(position);
      xattrs.writeEntry(this.data, this.view, position - this.start, pair);
    }
    let position = dataStart;
    for (let ino = 0; ino < nids.length; ino++) {
      if (blocks[ino] === 0) continue;
      const inode = order.inodes[ino]!;
      if (isExternal(inode) && !this.layout.isChunked(inode)) {
        if (position > this.start) yield this.advance(position);
        yield* [inode, Buffer.alloc(blocks[ino]! * BLOCK - inode.size)];
        this.start = position += blocks[ino]! * BLOCK;
        continue;
      }
      const groups = inode.children && groupEntries(order.listings.get(ino)!.names);
      for (let block = 0; block < blocks[ino]!; block++, position += BLOCK) {
        if (this.isPast(position)) yield this.advance(position);
        this.writeData(position - this.start, ino, block, BLOCK, groups);
      }
    }
    yield this.data.subarray(0, size - this.start);
  }

  private isPast(position: number): boolean {
    return position - this.start >= WINDOW;
  }

  /** Gives all before `position`. Nothing at or after it has been written yet. */
  private advance(position: number): Buffer {
    const done = this.data.subarray(0, position - this.start);
    this.start = position;
    // A plain image moves on for every file, and need not have a new window each time.
    if (done.length < WINDOW) {
      const copy = Buffer.from(done);
      done.fill(0);
      return copy;
    }
    this.data = Buffer.alloc(Math.min(this.layout.size - position, WINDOW + MARGIN));
    this.view = viewOf(this.data);
    return done;
  }

  private writeHeaders(): void {
    const { view, layout } = this;
    if (layout.version !== undefined) {
      view.setUint32(HEADER.magic, COMPOSEFS_MAGIC, true);
      view.setUint32(HEADER.headerVersion, HEADER_VERSION, true);
      view.setUint32(HEADER.flags, layout.xattrs.hasAcl ? HAS_ACL : 0, true);
      view.setUint32(HEADER.formatVersion, layout.version, true);
    }
    view.setUint32(SUPERBLOCK.magic, EROFS_MAGIC, true);
    view.setUint32(SUPERBLOCK.features, FEATURE_MTIME | FEATURE_XATTR_FILTER, true);
    view.setUint8(SUPERBLOCK.blockBits, Math.log2(BLOCK));
    view.setUint16(SUPERBLOCK.rootNid, layout.nids[0]!, true);
    setU64(view, SUPERBLOCK.inodeCount, layout.nids.length);
    setTime(view, SUPERBLOCK.buildTime, layout.buildTime);
    view.setUint32(SUPERBLOCK.blockCount, layout.size / BLOCK, true);
    view.setUint32(SUPERBLOCK.xattrBlock, Math.floor(layout.inodesEnd / BLOCK), true);
  }

  private writeInode(at: number, ino: number): void {
    const { layout } = this;
    const inode = layout.order.inodes[ino]!;
    const isChunked = layout.isChunked(inode);
    const isExtended = layout.isExtended[ino] === 1;
    const xattrSize = layout.xattrSizes[ino]!;
    const blocks = layout.blocks[ino]!;
    const tail = layout.tails[ino]!;

    let u = isDevice(inode) ? inode.rdev : blocks > 0 ? this.nextBlock : 0;
    this.nextBlock += blocks;
    // The C writer leaves the high half of the block number in place.
    if (isChunked) u = (u & ~0xffff) | (chunkBits(inode.size) - MIN_CHUNK_BITS);

    setInode(this.view, at, {
      isExtended,
      layout: isChunked ? CHUNKED : tail > 0 ? WITH_TAIL : PLAIN,
      xattrSize,
      mode: inode.mode,
      nlink: layout.nlinkOf(inode, ino),
      size: layout.sizeOf(inode, ino),
      u,
      ino,
      uid: inode.uid,
      gid: inode.gid,
      mtime: inode.mtime,
    });
    const xattrsAt = at + inodeSize(isExtended);
    layout.xattrs.writeArea(this.data, this.view, xattrsAt, ino, layout.inodesEnd % BLOCK);
    const groups =
      inode.children && tail > 0 ? groupEntries(layout.order.listings.get(ino)!.names) : undefined;
    if (tail > 0) this.writeData(xattrsAt + xattrSize, ino, blocks, tail, groups);
  }

  /** One block of an inode's data, or its tail. */
  private writeData(
    at: number,
    ino: number,
    block: number,
    length: number,
    groups: Group[] | undefined,
  ): void {
    const { order } = this.layout;
    const inode = order.inodes[ino]!;
    if (groups) this.writeGroup(at, order.listings.get(ino)!, groups[block]!);
    // Every chunk is a hole.
    else if (isExternal(inode)) for (let i = 0; i < length; i += 4) this.view.setInt32(at + i, -1);
    else
      setBytes(this.data, at, (inode.content ?? inode.payload!).slice(block * BLOCK, block * BLOCK + length));
  }

  private writeGroup(start: number, { names, inos }: Listing, { first, end }: Group): void {
    const { view, data, layout } = this;
    let nameOffset = (end - first) * DIRENT.end;
    for (let index = first, at = start; index < end; index++, at += DIRENT.end) {
      const ino = inos[index]!;
      const name = names[index]!;
      view.setUint32(at + DIRENT.nid, layout.nids[ino]!, true);
      view.setUint16(at + DIRENT.nameOffset, nameOffset, true);
      data[at + DIRENT.type] = DIRENT_TYPES.get(typeOf(layout.order.inodes[ino]!))!;
      setBytes(data, start + nameOffset, name);
      nameOffset += name.length;
    }
  }
}

/** The bytes of a composefs image, in order. */
export const imageChunks = (layout: Layout & { version: number }): Generator<Buffer> =>
  new Writer(layout).parts() as Generator<Buffer>;

/** The same for a plain image, with each external file standing for its data. */
export const plainImageParts = (layout: Layout): Generator<Buffer | Inode> => new Writer(layout).parts();
