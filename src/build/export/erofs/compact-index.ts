// The compact form of a compressed inode's index, by the kernel's fs/erofs/zmap.c. It takes a quarter of the room, so
// a random read has fewer blocks of index to fetch. We use it where each cluster is one block.
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import { INDEX_ENTRY, NOT_HEAD } from './clusters.js';

const HEADER = 8;
/** The entries come in groups, each of which ends in a block's number. A large group must start on a multiple of 32. */
const [SMALL, LARGE] = [
  { entries: 2, bits: 16, bytes: 8 },
  { entries: 16, bits: 14, bytes: 32 },
];

/** The entries that large groups hold, in an index that starts at `start`. Small groups hold those before and after. */
function largePart(entries: number, start: number): { first: number; end: number } {
  const gap = roundUp(start + HEADER, LARGE.bytes) - start - HEADER;
  const first = (gap / SMALL.bytes) * SMALL.entries;
  return { first, end: first + LARGE.entries * Math.floor(Math.max(0, entries - first) / LARGE.entries) };
}

/** The bytes of the index for `size` bytes of data. Of `start`, only its place in 32 bytes matters. */
export function compactIndexSize(size: number, start: number): number {
  const entries = Math.ceil(size / BLOCK);
  const { first, end } = largePart(entries, start);
  const inSmall = entries - (end - first);
  return (
    HEADER + SMALL.bytes * Math.ceil(inSmall / SMALL.entries) + (LARGE.bytes * (end - first)) / LARGE.entries
  );
}

/** Turns the full entries of one index into its compact bytes, as they come. */
export class CompactIndex {
  private readonly entries: number;
  private readonly large: { first: number; end: number };
  private done = 0;
  /** Entries that do not fill a group yet. */
  private held: Buffer = Buffer.alloc(0);

  /** The data has `size` bytes, and its clusters lie in the blocks from `nextBlock` on. */
  constructor(
    size: number,
    start: number,
    private nextBlock: number,
  ) {
    this.entries = Math.ceil(size / BLOCK);
    this.large = largePart(this.entries, start);
  }

  /** Gives the bytes of the groups that these entries complete. */
  add(more: Buffer): Buffer {
    const full = Buffer.concat([this.held, more]);
    const output = Buffer.alloc(full.length / 2 + SMALL.bytes);
    let [from, to] = [0, 0];
    while (this.done < this.entries) {
      const group = this.done >= this.large.first && this.done < this.large.end ? LARGE : SMALL;
      const count = Math.min(group.entries, this.entries - this.done);
      if (from + count * INDEX_ENTRY > full.length) break;
      this.writeGroup(output, to, group, full.subarray(from, (from += count * INDEX_ENTRY)));
      to += group.bytes;
      this.done += count;
    }
    this.held = full.subarray(from);
    return output.subarray(0, to);
  }

  private writeGroup(output: Buffer, at: number, group: typeof SMALL, full: Buffer): void {
    // The kernel counts the clusters that start in the group, from the block before the first of them.
    const blockBefore = this.nextBlock - 1;
    for (let index = 0; index * INDEX_ENTRY < full.length; index++) {
      const type = full.readUInt16LE(index * INDEX_ENTRY);
      if (type !== NOT_HEAD) this.nextBlock++;
      // There is room for one field: where a cluster starts, or the way back, or in a group's last entry the way on.
      const field = type !== NOT_HEAD ? 2 : index < group.entries - 1 ? 4 : 6;
      const value = type * BLOCK + full.readUInt16LE(index * INDEX_ENTRY + field);
      const [byte, shift] = [at + ((index * group.bits) >> 3), (index * group.bits) & 7];
      output.writeUInt32LE(output.readUInt32LE(byte) | (value << shift), byte);
    }
    output.writeUInt32LE(blockBefore, at + group.bytes - 4);
  }
}
