// The compressed inode, by the kernel's fs/erofs/erofs_fs.h. Its index has an entry for each block of its data.
import { BLOCK } from '../../../base/algorithms.js';
import { sum } from '../../../base/lists.js';
import { viewOf } from '../../../base/pool.js';
import { SUPERBLOCK } from '../../../formats/erofs/records.js';

/** The bytes of an entry in the full form of an index. */
export const INDEX_ENTRY = 8;
/** The data layout of an inode with a full index, and of a fragment. */
export const FULL_INDEX = 1;

const ALGORITHMS = { lz4: 0, deflate: 2 };
const REQUIRES = { leadingZeros: 1, largeClusters: 2, fragments: 0x20 };
/** What an entry says: a plain or a compressed cluster starts in its block of the data, or none does. */
const [PLAIN, HEAD] = [0, 1];
export const NOT_HEAD = 2;
const HAS_LARGE_CLUSTERS = 2;
const IS_BLOCK_COUNT = 1 << 11;
const PACKED_NID = SUPERBLOCK.magic + 96;

export interface Compression {
  method: keyof typeof ALGORITHMS;
  level: number;
  /** The most data in one cluster, in bytes. */
  clusterSize: number;
}

/** How the files are cut into the pieces that are compressed apart, in bytes of data. */
export interface Cutting {
  /** A file up to this size is a fragment: a part of the packed inode, which is compressed as one file. */
  largestFragment: number;
  packedPiece: number;
  /** The piece of a larger file, which has an index of its own. */
  filePiece: number;
}

/** Data that the kernel unpacks as one, and the blocks that hold it. If they are not fewer than it needs, it is plain. */
export interface Cluster {
  length: number;
  blocks: number;
}

export const LARGEST_PIECE = 1 << 20;

/**
 * The kernel reads a fragment a page at a time, with no readahead, so only small files are fragments.
 *
 * It unpacks a deflate cluster whole, and keeps it, so there each piece is one cluster. With lz4, fetching a cluster
 * takes longer than unpacking it, so a large piece becomes many clusters of one block each.
 */
export function cuttingOf({ method, clusterSize }: Compression): Cutting {
  return method === 'lz4'
    ? { largestFragment: 4096, packedPiece: LARGEST_PIECE, filePiece: LARGEST_PIECE }
    : { largestFragment: 16384, packedPiece: Math.min(clusterSize, 65536), filePiece: clusterSize };
}

/** The most data in an lz4 cluster. The kernel unpacks one anew for each read, from its start up to the wanted page. */
export const largestLz4Cluster = ({ clusterSize }: Compression): number => Math.min(clusterSize, 65536);

/** Writes the compression's features and settings into the superblock. `packedNid` is zero if no file is a fragment. */
export function declareCompression(image: Buffer, compression: Compression, packedNid: number): void {
  const { method } = compression;
  image.writeUInt32LE(
    REQUIRES.leadingZeros | REQUIRES.largeClusters | (packedNid === 0 ? 0 : REQUIRES.fragments),
    SUPERBLOCK.requiredFeatures,
  );
  image.writeUInt16LE(1 << ALGORITHMS[method], SUPERBLOCK.unused);
  image.writeUInt32LE(packedNid, PACKED_NID);
  // A length, and then lz4's reach and its largest cluster in blocks, or the bits of deflate's window.
  const settings = method === 'lz4' ? [14, 65535, 1] : [6, 15];
  settings.forEach((value, index) => image.writeUInt16LE(value, SUPERBLOCK.end + 2 * index));
}

/** The start of a full index, which only deflate has. */
export function fullIndexHeader(): Buffer {
  const header = Buffer.alloc(16);
  header.writeUInt16LE(HAS_LARGE_CLUSTERS, 4);
  header.writeUInt8(ALGORITHMS.deflate, 6);
  return header;
}

/**
 * The full entries for a piece, whose clusters lie in the blocks from `first` on. A cluster may start inside a block of the
 * data, but no two start in the same one.
 */
export function indexEntries(clusters: readonly Cluster[], first: number, { method }: Compression): Buffer {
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
      const back = index === head + 1 && method === 'deflate' ? IS_BLOCK_COUNT | blocks : index - head;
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

/**
 * Makes a cluster's first byte nonzero, because the kernel skips leading zeros as padding. Only a stored block of
 * deflate can start with a zero, and it ignores the bit set here (RFC 1951, section 3.2.4).
 */
export function startWithoutZero(packed: Uint8Array): void {
  packed[0] ||= 8;
}
