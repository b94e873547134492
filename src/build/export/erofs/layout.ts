// Where everything goes in an EROFS image that holds its own data: inodes, shared xattrs, blocks, and last any clusters.
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { BytesIndex } from '../../../base/bytes-index.js';
import { forEach, type Steps } from '../../../base/steps.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { treeError } from '../../../formats/tree/limits.js';
import { DIRECTORY, SYMLINK } from '../../../formats/tree/metadata.js';
import { EXTERNAL, type Table } from '../../../formats/tree/table.js';
import { INODE_SLOT, inodeSize, SUPERBLOCK } from '../../../formats/erofs/records.js';
import { Order } from '../../../formats/erofs/write/order.js';
import { SharedXattrs } from '../../../formats/erofs/write/shared-xattrs.js';
import { styleOf } from '../../../formats/erofs/write/style.js';
import { XattrAreas } from '../../../formats/erofs/write/xattr-areas.js';
import type { Codec } from './codecs.js';
import { indexFormOf, type IndexForm } from './index-forms.js';

/** An inode goes into the fullest of the last so many blocks that has room for it. */
export const OPEN_BLOCKS = 128;
/** Where the inodes start: after the superblock and the compressor's settings. */
const FIRST_INODE = SUPERBLOCK.end + INODE_SLOT;
export const FRAGMENT_SIZE = 8;
const INDEX_ALIGNMENT = 8;

/**
 * Finds twins, which are files with equal data. `firsts` has each row's first twin, and `counts` has, at that first
 * row, how many there are.
 */
function* findTwins(table: Table, rows: Int32Array): Steps<Record<'firsts' | 'counts', Int32Array>> {
  const { pool, form, size, digestAt, digestLength } = table;
  const [firsts, counts] = [new Int32Array(table.count), new Int32Array(table.count)];
  const digests = new BytesIndex(pool, rows.length);
  const rowOfDigest: number[] = [];
  yield* forEach(rows, (row) => {
    const hasDigest = digestLength[row] !== 0 && form[row] === EXTERNAL;
    const first = hasDigest
      ? (rowOfDigest[digests.intern(pool.view, digestAt[row]!, digestLength[row]!)] ??= row)
      : row;
    counts[(firsts[row] = size[first] === size[row] ? first : row)]!++;
  });
  return { firsts, counts };
}

export class PlainLayout {
  readonly table: Table;
  readonly shared = new SharedXattrs(styleOf(undefined, false));
  readonly areas: XattrAreas;
  /** The inode's position, in slots. This array and the next seven are indexed by row. */
  readonly nids: Int32Array;
  readonly sizes: Float64Array;
  /** The first block, counted from `dataStart`, or for a fragment its offset in the packed inode. */
  readonly starts: Float64Array;
  /** The bytes of the inode with its xattrs. */
  readonly heads: Int32Array;
  /** The bytes right after the head: the end of the data, or a fragment's offset. */
  readonly tails: Uint16Array;
  readonly isExtended: Uint8Array;
  /** An earlier file has the same data. */
  readonly isRepeat: Uint8Array;
  /** A later file has the same data. */
  readonly isRepeated: Uint8Array;
  /** The files that have an index of their own, in order: for each first row, all the rows with its data. */
  readonly indexed = new Map<number, number[]>();
  /** An inode with the commonest mtime, which compact inodes share. */
  usualTime = 0;
  blockCount = 0;
  packedSize = 0;
  /** What the files with an index would take if nothing shrank. */
  private indexedBlocks = 0;
  inodesEnd = 0;
  xattrStart = 0;
  dataStart = 0;
  /** The bytes taken in each block of the inode area. */
  private readonly used = [FIRST_INODE];

  readonly indexForm: IndexForm | undefined;

  /** With a `codec`, the data of all external files is compressed. */
  private constructor(
    readonly order: Order,
    private readonly codec: Codec | undefined,
  ) {
    this.indexForm = codec && indexFormOf(codec);
    const { count } = (this.table = order.table);
    this.areas = new XattrAreas(this.table, this.shared);
    this.nids = new Int32Array(count);
    this.sizes = new Float64Array(count);
    this.starts = new Float64Array(count);
    this.heads = new Int32Array(count);
    this.tails = new Uint16Array(count);
    this.isExtended = new Uint8Array(count);
    this.isRepeat = new Uint8Array(count);
    this.isRepeated = new Uint8Array(count);
  }

  static *of(tree: SortedTree, codec: Codec | undefined): Steps<PlainLayout> {
    const order = yield* new Order(tree.over(tree.table.fork([]))).number([]);
    // Programs walk a tree depth first. In that order, what the disk reads ahead is what they want next.
    if (codec) order.renumberDepthFirst();
    const layout = new PlainLayout(order, codec);
    yield* layout.plan();
    return layout;
  }

  isCompressed(row: number): boolean {
    return this.codec !== undefined && this.table.form[row] === EXTERNAL;
  }

  isFragment(row: number): boolean {
    return this.isCompressed(row) && this.sizes[row]! <= this.codec!.largestFragment;
  }

  /** Where a file's index starts in the image: after its inode and xattrs. */
  indexStart(row: number): number {
    return this.nids[row]! * INODE_SLOT + roundUp(this.heads[row]!, INDEX_ALIGNMENT);
  }

  nlinkOf(row: number): number {
    return this.table.type(row) === DIRECTORY
      ? 2 + this.order.listings.get(row)!.subdirectories
      : this.table.nlink[row]!;
  }

  blocksOf(row: number): number {
    return this.isCompressed(row) ? 0 : Math.ceil((this.sizes[row]! - this.tails[row]!) / BLOCK);
  }

  private *plan(): Steps {
    const { table, order } = this;
    yield* this.shared.find(table, order.rows, []);
    const times = new Map<number, number>();
    let most = 0;
    yield* forEach(order.rows, (row) => {
      const time = table.secondsLow[row]! + table.nanoseconds[row]! / 1e9;
      const count = (times.get(time) ?? 0) + 1;
      times.set(time, count);
      if (count <= most) return;
      most = count;
      this.usualTime = row;
    });
    const { firsts, counts } = yield* findTwins(table, order.rows);
    yield* forEach(order.rows, (row) => this.add(row, firsts[row]!, counts[firsts[row]!]!));
    this.inodesEnd = this.used.length * BLOCK;
    const index =
      this.packedSize === 0 ? 0 : inodeSize(true) + this.indexForm!.bytes(this.packedSize, inodeSize(true));
    this.xattrStart = this.inodesEnd + roundUp(index, BLOCK);
    this.dataStart = this.xattrStart + roundUp(this.shared.size, BLOCK);
    if (
      this.inodesEnd / INODE_SLOT >= 2 ** 31 ||
      (this.dataStart + this.packedSize) / BLOCK + this.blockCount + this.indexedBlocks >= 2 ** 32
    )
      throw treeError('/', 'the tree is too large: an EROFS export holds 16 TiB');
  }

  private sizeOf(row: number): number {
    const { table } = this;
    if (table.type(row) === SYMLINK) return table.dataLength[row]!;
    if (table.type(row) !== DIRECTORY) return table.form[row] === 0 ? 0 : table.size[row]!;
    const { groups, lastGroupSize } = this.order.listings.get(row)!;
    return (groups.length - 2) * BLOCK + lastGroupSize;
  }

  /** Places a row's inode and data. `twins` rows have this data, of which `first` is the first. */
  private add(row: number, first: number, twins: number): void {
    const { table } = this;
    const size = (this.sizes[row] = this.sizeOf(row));
    const isCompact =
      size < 2 ** 32 &&
      (this.nlinkOf(row) | table.uid[row]! | table.gid[row]!) >>> 16 === 0 &&
      table.compareMtimes(row, this.usualTime) === 0;
    this.isExtended[row] = isCompact ? 0 : 1;
    const head = (this.heads[row] = inodeSize(!isCompact) + this.areas.plan(row, false));
    const rest = size % BLOCK;
    this.isRepeated[row] = Number(first === row && twins > 1);
    let index = 0;
    if (this.isFragment(row)) {
      this.tails[row] = (head % FRAGMENT_SIZE) + FRAGMENT_SIZE;
      this.isRepeat[row] = Number(first !== row);
      this.starts[row] = first !== row ? this.starts[first]! : (this.packedSize += size) - size;
    } else if (this.isCompressed(row)) {
      index = (head % INDEX_ALIGNMENT) + this.indexForm!.bytes(size, roundUp(head, INDEX_ALIGNMENT));
      this.isRepeat[row] = Number(first !== row);
      upsert(this.indexed, first, () => []).push(row);
      if (first === row) this.indexedBlocks += Math.ceil(size / BLOCK);
    } else {
      // A tail cannot be shared, so twins have one only where all of theirs take less than a block.
      const hasTail = head + rest <= BLOCK && (twins === 1 || twins * size <= BLOCK);
      this.tails[row] = hasTail ? rest : 0;
      this.isRepeat[row] = Number(first !== row && twins * size > BLOCK);
      this.starts[row] = this.isRepeat[row]
        ? this.starts[first]!
        : (this.blockCount += this.blocksOf(row)) - this.blocksOf(row);
    }
    const length = roundUp(head + this.tails[row]! + index, INODE_SLOT);
    // An index may run on into the next block, which a tail must not.
    this.nids[row] = this.place(length, index > 0 ? head : length) / INODE_SLOT;
  }

  /** Gives a position for `length` bytes. The first `unbroken` of them stay in one block, if one can hold them. */
  private place(length: number, unbroken: number): number {
    const { used } = this;
    let best = -1;
    for (let block = Math.max(0, used.length - OPEN_BLOCKS); block < used.length; block++)
      if (used[block]! + length <= BLOCK && (best < 0 || used[block]! > used[best]!)) best = block;
    if (best >= 0) return best * BLOCK + (used[best]! += length) - length;
    const before = used.at(-1)! + unbroken <= BLOCK ? used.pop()! : 0;
    const position = used.length * BLOCK + before;
    for (let left = before + length; left > 0; left -= BLOCK) used.push(Math.min(left, BLOCK));
    return position;
  }
}
