// The two forms of a compressed inode's index, behind one interface.
import { BLOCK } from '../../../base/algorithms.js';
import { FULL_INDEX, fullIndexHeader, INDEX_ENTRY, type Compression } from './clusters.js';
import { CompactIndex, compactIndexSize } from './compact-index.js';

/** Gives the bytes of one index in order: its header, and then what each run of full entries becomes. */
export interface IndexEncoder {
  header(): Buffer;
  add(entries: Buffer): Buffer;
}

/** An index is for `size` bytes of data, and lies at `start`. */
export interface IndexForm {
  /** The number by which an inode says that it has such an index. */
  dataLayout: number;
  bytes(size: number, start: number): number;
  encoder(size: number, start: number, firstBlock: number): IndexEncoder;
}

const FULL: IndexForm = {
  dataLayout: FULL_INDEX,
  bytes: (size) => fullIndexHeader().length + INDEX_ENTRY * Math.ceil(size / BLOCK),
  encoder: () => ({ header: fullIndexHeader, add: (entries) => entries }),
};

const COMPACT: IndexForm = {
  dataLayout: 3,
  bytes: compactIndexSize,
  encoder: (size, start, firstBlock) => new CompactIndex(size, start, firstBlock),
};

export const indexFormOf = ({ method }: Compression): IndexForm => (method === 'lz4' ? COMPACT : FULL);
