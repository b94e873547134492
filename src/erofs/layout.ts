import { BLOCK } from '../base/algorithms.js';
import { roundUp } from '../base/bytes.js';
import {
  compareTimes,
  isExternal,
  SYMLINK,
  typeOf,
  type Directory,
  type Inode,
  type Timestamp,
} from '../tree/inode.js';
import { treeError } from '../tree/limits.js';
import { groupEntries } from './directory-groups.js';
import { numberInodes, type Order } from './order.js';
import { rewriteForOverlay } from './overlay.js';
import { INODE_SLOT, inodeSize, MIN_CHUNK_BITS, SUPERBLOCK } from './records.js';
import type { VersionOptions } from './version.js';
import { XattrTable } from './xattr-table.js';

/** The last part of an inode's data gets a block of its own above this size. */
const MAX_TAIL = BLOCK / 2;
const MAX_CHUNK_BITS = 43;

/** One chunk covers the whole file where it can, so that its list of holes stays short. */
export function chunkBits(size: number): number {
  let bits = size <= 2 ** 32 ? Math.max(MIN_CHUNK_BITS, 32 - Math.clz32(size - 1)) : 32;
  while (bits < MAX_CHUNK_BITS && 2 ** bits < size) bits++;
  return bits;
}

/** Where everything in an image goes. The arrays are indexed by inode number. */
export class Layout {
  readonly xattrs: XattrTable;
  readonly buildTime: Timestamp;
  readonly nids: Uint32Array;
  readonly isExtended: Uint8Array;
  readonly xattrSizes: Uint32Array;
  readonly tails: Uint16Array;
  readonly blocks: Float64Array;
  readonly inodesEnd: number;
  readonly dataStart: number;
  readonly size: number;

  /** With no `version` it is a plain EROFS image, which holds the data of external files itself. */
  private constructor(
    readonly order: Order,
    readonly version: number | undefined,
  ) {
    const { inodes } = order;
    this.xattrs = new XattrTable(inodes, version !== undefined);
    this.buildTime = inodes.reduce(
      (least, { mtime }) => (compareTimes(mtime, least) < 0 ? mtime : least),
      inodes[0]!.mtime,
    );
    this.nids = new Uint32Array(inodes.length);
    this.isExtended = new Uint8Array(inodes.length);
    this.xattrSizes = new Uint32Array(inodes.length);
    this.tails = new Uint16Array(inodes.length);
    this.blocks = new Float64Array(inodes.length);

    let position: number = SUPERBLOCK.end;
    let blocks = 0;
    for (let ino = 0; ino < inodes.length; ino++) {
      const inode = inodes[ino]!;
      this.splitData(inode, ino);
      this.isExtended[ino] = Number(!this.fitsCompact(inode, ino));
      this.xattrSizes[ino] = this.xattrs.areaSize(ino);
      const head = inodeSize(this.isExtended[ino] === 1) + this.xattrSizes[ino]!;
      position =
        typeOf(inode) === SYMLINK ? this.placeSymlink(ino, position, head) : this.place(ino, position, head);
      this.nids[ino] = position / INODE_SLOT;
      position = roundUp(position + head + this.tails[ino]!, INODE_SLOT);
      blocks += this.blocks[ino]!;
    }
    this.inodesEnd = position;
    this.dataStart = roundUp(position + this.xattrs.size, BLOCK);
    this.size = this.dataStart + blocks * BLOCK;
    if (position / INODE_SLOT >= 2 ** 32 || this.size / BLOCK >= 2 ** 32)
      throw treeError('/', 'the tree is too large for EROFS');
  }

  static composefs(root: Directory, options: VersionOptions): Layout & { version: number } {
    const { order, version } = rewriteForOverlay(root, options);
    return new Layout(order, version) as Layout & { version: number };
  }

  static plain(root: Directory): Layout {
    return new Layout(numberInodes(root), undefined);
  }

  isChunked(inode: Inode): boolean {
    return this.version !== undefined && isExternal(inode);
  }

  nlinkOf(inode: Inode, ino: number): number {
    return inode.children ? 2 + this.order.listings.get(ino)!.subdirectories : inode.nlink;
  }

  /** The size field. */
  sizeOf(inode: Inode, ino: number): number {
    if (inode.children) return this.blocks[ino]! * BLOCK + this.tails[ino]!;
    if (typeOf(inode) === SYMLINK) return inode.payload!.length;
    return inode.content !== undefined || isExternal(inode) ? inode.size : 0;
  }

  private splitData(inode: Inode, ino: number): void {
    const { size } = inode;
    if (this.isChunked(inode))
      this.tails[ino] = size <= 2 ** MAX_CHUNK_BITS ? 4 : 4 * Math.ceil(size / 2 ** MAX_CHUNK_BITS);
    else if (isExternal(inode)) this.blocks[ino] = Math.ceil(size / BLOCK);
    else if (typeOf(inode) === SYMLINK) this.tails[ino] = inode.payload!.length;
    else if (inode.children || inode.content !== undefined) {
      const groups = inode.children && groupEntries(this.order.listings.get(ino)!.names);
      this.blocks[ino] = groups ? groups.length - 1 : Math.floor(size / BLOCK);
      this.tails[ino] = groups ? groups.at(-1)!.size : size % BLOCK;
      if (this.tails[ino] > MAX_TAIL) this.moveTailToBlock(ino);
    }
  }

  private fitsCompact(inode: Inode, ino: number): boolean {
    // A device, fifo or socket stores the size 0, but the C writer tests the size that was stated.
    const size = inode.children || typeOf(inode) === SYMLINK ? this.sizeOf(inode, ino) : inode.size;
    const widest = Math.max(this.nlinkOf(inode, ino), inode.uid, inode.gid);
    return widest <= 0xffff && size < 2 ** 32 && compareTimes(inode.mtime, this.buildTime) === 0;
  }

  private moveTailToBlock(ino: number): void {
    this.blocks[ino]!++;
    this.tails[ino] = 0;
  }

  /** The kernel wants a symlink's inode and target in one block. The C writer aligns even if the target moves. */
  private placeSymlink(ino: number, position: number, head: number): number {
    const total = head + this.tails[ino]!;
    if (total >= BLOCK) this.moveTailToBlock(ino);
    return (position % BLOCK) + total > BLOCK ? roundUp(position, BLOCK) : position;
  }

  /** Any other tail need only lie within one block itself. */
  private place(ino: number, position: number, head: number): number {
    const tail = this.tails[ino]!;
    const room = BLOCK - ((position + head) % BLOCK);
    if (tail <= room) return position;
    const later = position + roundUp(room, INODE_SLOT);
    if (tail <= BLOCK - ((later + head) % BLOCK)) return later;
    this.moveTailToBlock(ino);
    return roundUp(position, BLOCK);
  }
}
