// The methods that can compress an EROFS export. The numbers are those of the kernel's fs/erofs/erofs_fs.h.
import { HIGHEST_LZ4_LEVEL, type Method } from '../compress/job.js';

export interface Codec {
  /** Its name in `--compress`, and for the thread that compresses. */
  method: Method;
  highestLevel: number;
  defaultLevel: number;
  /** Its number in the superblock and in an index. */
  algorithm: number;
  /** The 16-bit words after the superblock: the length of its settings in bytes, and then those. */
  settings: readonly number[];
  /** The largest file that joins the packed inode. The kernel reads such a fragment a page at a time, with no readahead. */
  largestFragment: number;
  /** Whether a piece becomes many clusters of one block each. Otherwise it becomes one cluster of several blocks. */
  fillsBlocks: boolean;
}

export const CODECS: readonly Codec[] = [
  {
    method: 'lz4',
    highestLevel: HIGHEST_LZ4_LEVEL,
    defaultLevel: HIGHEST_LZ4_LEVEL,
    algorithm: 0,
    // How far back a match may reach, and the largest cluster in blocks.
    settings: [14, 65535, 1],
    largestFragment: 4096,
    // Fetching a cluster takes the kernel longer than unpacking it, so small ones read fastest.
    fillsBlocks: true,
  },
  {
    method: 'deflate',
    highestLevel: 12,
    defaultLevel: 3,
    algorithm: 2,
    // The bits of its window.
    settings: [6, 15],
    largestFragment: 16384,
    // The kernel unpacks a cluster whole, and keeps it.
    fillsBlocks: false,
  },
];

/** How one export is compressed. */
export interface ChosenCompression {
  codec: Codec;
  level: number;
  /** The most data in one cluster, in bytes. */
  clusterSize: number;
}
