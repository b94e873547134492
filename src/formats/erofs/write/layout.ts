// Plans where each inode, xattr and block of an image goes. docs/image-format.md has the rules, and their oddities.
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import { inSlices, type Steps } from '../../../base/steps.js';
import { isLikeComposefsRs } from '../../options/profiles.js';
import { treeError } from '../../tree/limits.js';
import { DIRECTORY, SYMLINK } from '../../tree/metadata.js';
import type { SortedTree } from '../../tree/sorted-tree.js';
import { EXTERNAL, INLINE, type Table } from '../../tree/table.js';
import { INODE_SLOT, inodeSize, MAX_IMAGE_SIZE, MIN_CHUNK_BITS, SUPERBLOCK } from '../records.js';
import type { VersionOptions } from '../version.js';
import { Order } from './order.js';
import { rewriteForOverlay } from './overlay.js';
import { SharedXattrs } from './shared-xattrs.js';
import { styleOf } from './style.js';
import { XattrAreas } from './xattr-areas.js';

/** The last part of an inode's data gets a block of its own above this size. */
const MAX_TAIL = BLOCK / 2;
export const MAX_CHUNK_BITS = 43;
const MAX_CHUNK = 2 ** MAX_CHUNK_BITS;
const IN_BLOCK = BLOCK - 1;

/** A file's chunk size, as a power of two. One chunk covers all where it can, so the list of holes stays short. */
export function chunkBits(size: number): number {
  if (size <= 2 ** 32) return Math.max(MIN_CHUNK_BITS, 32 - Math.clz32(size - 1));
  return Math.min(MAX_CHUNK_BITS, (size - 1).toString(2).length);
}

const toSlot = (position: number): number => (position + INODE_SLOT - 1) & -INODE_SLOT;

/** A fork of the tree, to which the layout can add rows and whose columns it can change. The tree stays as it is. */
const forLayout = (tree: SortedTree): SortedTree =>
  tree.over(tree.table.fork(['mode', 'nlink', 'size', 'xattrs']));

/** Where everything in an image goes. The arrays are indexed by row. */
export class ImageLayout {
  readonly table: Table;
  readonly shared: SharedXattrs;
  readonly areas: XattrAreas;
  /** The inode with the earliest mtime, which is the build time. */
  oldest = 0;
  readonly nids: Int32Array;
  readonly isExtended: Uint8Array;
  readonly areaSizes: Int32Array;
  readonly tails: Uint16Array;
  readonly blocks: Uint32Array;
  /** The inodes that have blocks, in order. */
  readonly withBlocks: number[] = [];
  inodesEnd: number = SUPERBLOCK.end;
  dataStart = 0;
  size = 0;

  private constructor(
    readonly order: Order,
    readonly version: number,
    private readonly asComposefsRs = false,
  ) {
    const table = (this.table = order.table);
    this.shared = new SharedXattrs(styleOf(version, asComposefsRs));
    this.areas = new XattrAreas(table, this.shared);
    this.nids = new Int32Array(table.count);
    this.isExtended = new Uint8Array(table.count);
    this.areaSizes = new Int32Array(table.count);
    this.tails = new Uint16Array(table.count);
    this.blocks = new Uint32Array(table.count);
  }

  static *composefs(tree: SortedTree, options: VersionOptions): Steps<ImageLayout> {
    const own = forLayout(tree);
    const { version, stubs } = yield* rewriteForOverlay(own, options);
    const order = yield* new Order(own).number(stubs);
    if (version === 2) yield order.renumberDepthFirst();
    return yield* new ImageLayout(order, version, isLikeComposefsRs(options)).plan();
  }

  isChunked(row: number): boolean {
    return this.table.form[row] === EXTERNAL;
  }

  /** Whether the inode fits the compact form, leaving its size aside. */
  fitsCompact(row: number): boolean {
    const { table } = this;
    return (
      (table.nlink[row]! | table.uid[row]! | table.gid[row]!) >>> 16 === 0 &&
      table.compareMtimes(row, this.oldest) === 0
    );
  }

  private *plan(): Steps<ImageLayout> {
    const { table, version } = this;
    const { rows } = this.order;
    yield* this.shared.find(table, rows, table.externalFiles());
    this.oldest = rows.reduce((oldest, row) => (this.isEarlier(row, oldest) ? row : oldest), 0);
    yield* inSlices(
      rows.length,
      (first, end) => {
        for (let ino = first; ino < end; ino++)
          this.inodesEnd =
            version === 2
              ? this.addInFormat2(rows[ino]!, this.inodesEnd)
              : this.add(rows[ino]!, this.inodesEnd);
      },
      2048,
    );
    this.dataStart = roundUp(this.inodesEnd + this.shared.size, BLOCK);
    this.size = this.withBlocks.reduce((size, row) => size + this.blocks[row]! * BLOCK, this.dataStart);
    if (this.size > MAX_IMAGE_SIZE) throw tooLarge();
    return this;
  }

  /** Whether row `a` has the earlier mtime. To composefs-rs, a time before 1970 is later than any other. */
  private isEarlier(a: number, b: number): boolean {
    const { secondsHigh } = this.table;
    const isSwapped = this.asComposefsRs && secondsHigh[a]! < 0 !== secondsHigh[b]! < 0;
    return this.table.compareMtimes(a, b) < 0 !== isSwapped;
  }

  /** Does what `add` does, for format 2: every inode is extended, and only a directory has blocks. */
  private addInFormat2(row: number, start: number): number {
    const { table } = this;
    const isChunked = this.isChunked(row);
    if (isChunked) this.tails[row] = table.digestLength[row] === 0 ? 0 : 4;
    else if (table.form[row] === INLINE) this.tails[row] = table.size[row]!;
    else this.splitData(row, table.type(row));
    const tail = this.tails[row]!;
    this.isExtended[row] = 1;
    const head = inodeSize(true) + (this.areaSizes[row] = this.areas.plan(row, isChunked));
    const last = (start + head - 1) & IN_BLOCK;
    // A tail that would cross a block's end moves to the next block, and so does one that would end exactly there.
    const position =
      !isChunked && tail > 0 && last + 1 + tail >= BLOCK ? toSlot(start + BLOCK - last) : start;
    if (!isChunked && ((position + head) & IN_BLOCK) + tail > BLOCK)
      throw treeError(
        table.path(row),
        `its ${tail} bytes do not fit into one block with its inode, which format 2 needs`,
      );
    if (isChunked && table.size[row]! > MAX_CHUNK)
      throw treeError(table.path(row), 'it is larger than 8 TiB, which is the limit of format 2');
    return this.placeAt(row, position, head);
  }

  /** Places one inode at or after `start`, and gives where the next may start. */
  private add(row: number, start: number): number {
    const { table } = this;
    const isChunked = this.isChunked(row);
    const type = table.type(row);
    if (isChunked) this.tails[row] = 4 * Math.ceil(table.size[row]! / MAX_CHUNK);
    else this.splitData(row, type);

    // A device, fifo or socket stores the size 0, but the C writer tests the size that was stated.
    const isCompact = table.size[row]! < 2 ** 32 && this.fitsCompact(row);
    this.isExtended[row] = isCompact ? 0 : 1;
    const head = inodeSize(!isCompact) + (this.areaSizes[row] = this.areas.plan(row, isChunked));
    const fits = ((start + head) & IN_BLOCK) + this.tails[row]! <= BLOCK;
    const position =
      type === SYMLINK
        ? this.placeSymlink(row, start, head)
        : fits
          ? start
          : this.placeLater(row, start, head);
    return this.placeAt(row, position, head);
  }

  private placeAt(row: number, position: number, head: number): number {
    this.nids[row] = position / INODE_SLOT;
    if (this.blocks[row] !== 0) this.withBlocks.push(row);
    if (position > MAX_IMAGE_SIZE - (1 << 20)) throw tooLarge();
    return toSlot(position + head + this.tails[row]!);
  }

  private splitData(row: number, type: number): void {
    const { table } = this;
    const size = table.size[row]!;
    if (type === DIRECTORY) {
      const { groups, lastGroupSize, subdirectories } = this.order.listings.get(row)!;
      this.setData(row, groups.length - 2, lastGroupSize);
      table.nlink[row] = 2 + subdirectories;
      table.size[row] = this.blocks[row]! * BLOCK + this.tails[row]!;
    } else if (type === SYMLINK) this.tails[row] = table.size[row] = table.dataLength[row]!;
    else if (table.form[row] === INLINE) this.setData(row, Math.floor(size / BLOCK), size & IN_BLOCK);
  }

  private setData(row: number, blocks: number, tail: number): void {
    this.blocks[row] = tail > MAX_TAIL ? blocks + 1 : blocks;
    this.tails[row] = tail > MAX_TAIL ? 0 : tail;
  }

  /** Places a symlink. The kernel wants inode and target in one block; the C writer aligns even if the target moves. */
  private placeSymlink(row: number, start: number, head: number): number {
    const total = head + this.tails[row]!;
    if (total >= BLOCK) this.setData(row, 1, 0);
    return (start & IN_BLOCK) + total > BLOCK ? roundUp(start, BLOCK) : start;
  }

  /** Places any other inode whose tail would cross a block's end. Only the tail need lie within one block. */
  private placeLater(row: number, start: number, head: number): number {
    const later = start + toSlot(BLOCK - ((start + head) & IN_BLOCK));
    if (((later + head) & IN_BLOCK) + this.tails[row]! <= BLOCK) return later;
    this.setData(row, this.blocks[row]! + 1, 0);
    return roundUp(start, BLOCK);
  }
}

const tooLarge = (): Error => treeError('/', 'the tree is too large: an image holds 2 GiB of metadata');
