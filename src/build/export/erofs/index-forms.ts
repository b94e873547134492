// The two forms of a compressed inode's index, behind one interface.
import { BLOCK } from '../../../base/algorithms.js';
import { FULL_INDEX, INDEX_ENTRY } from './clusters.js';
import type { Codec } from './codecs.js';
import { CompactIndex, compactIndexSize } from './compact-index.js';

/** Turns each run of full entries into the next bytes of one index. */
export interface IndexEncoder {
  add(entries: Buffer): Buffer;
}

/** An index is for `size` bytes of data, and lies at `start`. */
export interface IndexForm {
  /** The number by which an inode says that it has such an index. */
  dataLayout: number;
  header: Buffer;
  bytes(size: number, start: number): number;
  encoder(size: number, start: number, firstBlock: number): IndexEncoder;
}

/** The flags in an index's header. */
const [USES_LARGE_GROUPS, HAS_LARGE_CLUSTERS] = [1, 2];
const FULL_HEADER = 16;

/** The compact form serves where each cluster is one block, and the full form elsewhere. */
export function indexFormOf({ fillsBlocks, algorithm }: Codec): IndexForm {
  const header = Buffer.of(0, 0, 0, 0, fillsBlocks ? USES_LARGE_GROUPS : HAS_LARGE_CLUSTERS, 0, algorithm, 0);
  if (fillsBlocks)
    return {
      dataLayout: 3,
      header,
      bytes: compactIndexSize,
      encoder: (...index) => new CompactIndex(...index),
    };
  return {
    dataLayout: FULL_INDEX,
    header: Buffer.concat([header], FULL_HEADER),
    bytes: (size) => FULL_HEADER + INDEX_ENTRY * Math.ceil(size / BLOCK),
    encoder: () => ({ add: (entries) => entries }),
  };
}
