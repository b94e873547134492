// Reads the inodes of an image: their fields, their xattrs, and where their data lies.
import { BLOCK } from '../../../base/algorithms.js';
import { CHARACTER_DEVICE, DIRECTORY, REGULAR, SYMLINK, TYPE_MASK } from '../../tree/metadata.js';
import { MAX_TARGET } from '../../tree/limits.js';
import { Damage, type ImageBytes } from './image-bytes.js';
import { isSoundMetacopy } from '../overlay-names.js';
import {
  areaSizeOf,
  CHUNK_BITS_MASK,
  CHUNKED,
  COMPACT,
  direntType,
  EXTENDED,
  getU64,
  INODE,
  INODE_SLOT,
  inodeSize,
  MIN_CHUNK_BITS,
  PLAIN,
  SUPERBLOCK,
  WITH_TAIL,
} from '../records.js';
import type { Superblock } from './superblock.js';
import { XattrAreaReader } from './xattr-reader.js';

/** The largest inline file: far above what any writer puts inline, and below the longest string. */
const MAX_CONTENT = 2 ** 26;

/** Where a directory's entries, a symlink's target or an inline file's content lie. */
export interface StoredData {
  size: number;
  /** The first `inBlocks` bytes start at `blocksAt`, and the rest at `tailAt`. */
  inBlocks: number;
  blocksAt: number;
  tailAt: number;
}

/** Reads and checks one inode after another. Its fields describe the last. */
export class InodeReader implements StoredData {
  offset = 0;
  isExtended = false;
  layout = 0;
  mode = 0;
  type = 0;
  nlink = 0;
  uid = 0;
  gid = 0;
  size = 0;
  /** A device's number, the first data block, or the chunk size. */
  u = 0;
  ino = 0;
  timeAt = 0;
  areaAt = 0;
  inBlocks = 0;
  blocksAt = 0;
  tailAt = 0;
  tail = 0;
  readonly xattrs: XattrAreaReader;

  constructor(
    private readonly bytes: ImageBytes,
    private readonly superblock: Superblock,
  ) {
    this.xattrs = new XattrAreaReader(bytes, superblock.xattrBase);
  }

  /**
   * Whether it is a stub: one of the whiteouts `00` to `ff` that the writer adds to the root, which are no part of the
   * tree. Formats 0 and 1 store the tree's own whiteouts as files, so there every real one is a stub.
   */
  get isStub(): boolean {
    return this.type === CHARACTER_DEVICE && this.u === 0 && this.superblock.formatVersion < 2;
  }

  /** The bytes of a chunked file's list. Zero if it does not fit here: it then lies in a block whose number is lost. */
  get chunkListSize(): number {
    const size =
      this.layout === CHUNKED
        ? 4 * Math.ceil(this.size / 2 ** (MIN_CHUNK_BITS + (this.u & CHUNK_BITS_MASK)))
        : 0;
    return (this.tailAt % BLOCK) + size <= BLOCK ? size : 0;
  }

  read(nid: number): void {
    const { bytes, xattrs } = this;
    this.readRecord(this.superblock.inodeBase + nid * INODE_SLOT);
    const { offset, layout, type, size, areaAt, tailAt } = this;
    if (direntType(this.mode) === 0) this.refuse(`the mode ${this.mode.toString(8)} has no known file type`);
    if (layout === CHUNKED ? type !== REGULAR : layout !== PLAIN && layout !== WITH_TAIL)
      this.refuse(`the inode has the unsupported data layout ${layout}`);
    if (size === Infinity) this.refuse('the size is above 2^53');
    this.inBlocks = this.blocksAt = this.tail = 0;
    if (layout !== CHUNKED) this.locateData();

    bytes.claim(offset, tailAt + this.tail - offset, 'the inode');
    bytes.need(offset, tailAt + this.tail - offset, 'the inode');
    xattrs.readArea(areaAt, tailAt - areaAt);
    if (
      xattrs.metacopyLength > 0 &&
      type === REGULAR &&
      !isSoundMetacopy(bytes.data, xattrs.metacopy, xattrs.metacopyLength)
    ) {
      this.refuse('the metacopy xattr is malformed');
    }
    if (type === SYMLINK && (this.holdsNul(this.blocksAt, this.inBlocks) || this.holdsNul(tailAt, this.tail)))
      this.refuse("a symlink's target holds a NUL");
  }

  private holdsNul(start: number, length: number): boolean {
    this.bytes.need(start, length, 'the data');
    for (let at = start; at < start + length; at++) if (this.bytes.data[at] === 0) return true;
    return false;
  }

  private refuse(fault: string): never {
    throw new Damage(fault, this.offset);
  }

  private readRecord(at: number): void {
    const { view } = this.bytes;
    this.bytes.need(at, INODE_SLOT, 'the inode');
    const format = view.getUint16(at + INODE.format, true);
    this.offset = at;
    this.isExtended = (format & 1) === 1;
    this.layout = format >> 1;
    this.mode = view.getUint16(at + INODE.mode, true);
    this.type = this.mode & TYPE_MASK;
    this.u = view.getUint32(at + INODE.u, true);
    this.ino = view.getUint32(at + INODE.ino, true);
    this.areaAt = at + inodeSize(this.isExtended);
    this.tailAt = this.areaAt + areaSizeOf(view.getUint16(at + INODE.xattrCount, true));
    if (this.isExtended) {
      this.bytes.need(at, this.areaAt - at, 'the inode');
      this.size = getU64(view, at + INODE.size);
      this.nlink = view.getUint32(at + EXTENDED.nlink, true);
      this.uid = view.getUint32(at + EXTENDED.uid, true);
      this.gid = view.getUint32(at + EXTENDED.gid, true);
      this.timeAt = at + EXTENDED.mtime;
    } else {
      this.size = view.getUint32(at + INODE.size, true);
      this.nlink = view.getUint16(at + COMPACT.nlink, true);
      this.uid = view.getUint16(at + COMPACT.uid, true);
      this.gid = view.getUint16(at + COMPACT.gid, true);
      this.timeAt = SUPERBLOCK.buildTime;
    }
  }

  private locateData(): void {
    const { type, size } = this;
    if (this.isStub && this.nlink > 1) this.refuse('a whiteout device has more than one link');
    if (type === SYMLINK && (size === 0 || size > MAX_TARGET))
      this.refuse(`a symlink's target has ${size} bytes`);
    if (size === 0 || (type !== REGULAR && type !== DIRECTORY && type !== SYMLINK)) return;
    this.inBlocks = this.layout === WITH_TAIL ? (Math.ceil(size / BLOCK) - 1) * BLOCK : size;
    this.blocksAt = this.inBlocks === 0 ? 0 : this.u * BLOCK;
    this.tail = size - this.inBlocks;
    if ((this.tailAt % BLOCK) + this.tail > BLOCK)
      this.refuse('the data after the inode crosses a block boundary');
    if (type === REGULAR && size > MAX_CONTENT) this.refuse('an inline file is too large');
    if (this.inBlocks > 0)
      this.bytes.claim(this.blocksAt, this.inBlocks, type === DIRECTORY ? 'the directory data' : 'the data');
  }
}
