// The compressed inode, by the kernel's fs/erofs/erofs_fs.h. Its index has an entry for each block of its data.
import { BLOCK } from '../../../base/algorithms.js';
import { sum } from '../../../base/lists.js';
import { viewOf } from '../../../base/pool.js';
import { SUPERBLOCK } from '../../../formats/erofs/records.js';
import type { ChosenCompression, Codec } from './codecs.js';

/** The bytes of an entry in the full form of an index. */
export const INDEX_ENTRY = 8;
/** The data layout of an inode with a full index, and of a fragment. */
export const FULL_INDEX = 1;

const REQUIRES = { leadingZeros: 1, largeClusters: 2, fragments: 0x20 };
/** What an entry says: a plain or a compressed cluster starts in its block of the data, or none does. */
const [PLAIN, HEAD] = [0, 1];
export const NOT_HEAD = 2;
const IS_BLOCK_COUNT = 1 << 11;
const PACKED_NID = SUPERBLOCK.magic + 96;

/**
 * A cluster: `length` bytes that the kernel unpacks as one, stored in `blocks`. If that saves no block, it is stored
 * plain.
 */
export interface Cluster {
  length: number;
  blocks: number;
}

/**
 * The most data in a cluster that the kernel unpacks for a small read: one of the packed inode, or one of a single
 * block, which is unpacked anew for each read.
 */
export const smallClusterSize = ({ clusterSize }: ChosenCompression): number => Math.min(clusterSize, 65536);

/** Writes the compression's features and settings into the superblock. `packedNid` is zero if no file is a fragment. */
export function declareCompression(image: Buffer, codec: Codec, packedNid: number): void {
  image.writeUInt32LE(
    REQUIRES.leadingZeros | REQUIRES.largeClusters | (packedNid === 0 ? 0 : REQUIRES.fragments),
    SUPERBLOCK.requiredFeatures,
  );
  image.writeUInt16LE(1 << codec.algorithm, SUPERBLOCK.unused);
  image.writeUInt32LE(packedNid, PACKED_NID);
  codec.settings.forEach((value, index) => image.writeUInt16LE(value, SUPERBLOCK.end + 2 * index));
}

/**
 * The full entries for a piece, whose clusters lie in the blocks from `first` on. A cluster may start inside a block of the
 * data, but no two start in the same one.
 */
export function indexEntries(clusters: readonly Cluster[], first: number, codec: Codec): Buffer {
  const size = sum(clusters, ({ length }) => length);
  const entries = Buffer.allocUnsafe(Math.ceil(size / BLOCK) * INDEX_ENTRY).fill(0);
  const view = viewOf(entries);
  const setStart = (offset: number, type: number, block: number): void => {
    const at = Math.floor(offset / BLOCK) * INDEX_ENTRY;
    view.setUint16(at, type, true);
    view.setUint16(at + 2, offset % BLOCK, true);
    view.setUint32(at + 4, block, true);
  };
  let [start, block, head] = [0, first, 0];
  for (const { length, blocks } of clusters) {
    setStart(start, length > blocks * BLOCK ? HEAD : PLAIN, block);
    head = Math.floor(start / BLOCK);
    start += length;
    block += blocks;
    const next = Math.floor(start / BLOCK);
    for (let index = head + 1; index < next; index++) {
      // The way back to its head, and on to the next. With large clusters, the first has the cluster's size instead.
      const back = index === head + 1 && !codec.fillsBlocks ? IS_BLOCK_COUNT | blocks : index - head;
      view.setUint16(index * INDEX_ENTRY, NOT_HEAD, true);
      view.setUint16(index * INDEX_ENTRY + 4, back, true);
      view.setUint16(index * INDEX_ENTRY + 6, next - index, true);
    }
  }
  // A cluster ends where the next starts. So where a file ends inside a block, an empty one starts.
  if (size % BLOCK > 0 && Math.floor(size / BLOCK) > head) setStart(size, PLAIN, 0);
  return entries;
}

/** The clusters of data that is stored as it is. */
export const plainClusters = (size: number): Cluster[] =>
  Array.from({ length: Math.ceil(size / BLOCK) }, (_, index) => ({
    length: Math.min(BLOCK, size - index * BLOCK),
    blocks: 1,
  }));
