// Compresses with lz4 into whole blocks, each of which can be unpacked alone and holds as much data as fits.
// The format is in https://github.com/lz4/lz4/blob/dev/doc/lz4_Block_format.md
import { BLOCK } from '../../../base/algorithms.js';
import type { Pool } from '../../../base/pool.js';

/** Compresses all of its input as one. */
export type Lz4Encoder = (data: Uint8Array) => Promise<Uint8Array>;

/** A length of this much or more goes on in further bytes. */
const LONG = 15;
const SHORTEST_MATCH = 4;
/** lz4 data must end in literals, and its last match must start 12 bytes or more before the end. */
const LAST_LITERALS = 12 - SHORTEST_MATCH;
/** We compress this much more than we expect to fit, because compressing too little means starting again. */
const SURPLUS = 1.25;

/** Where the last sequence that leaves room for the closing literals ends, in the packed and in the plain data. */
function lastCut(packed: Uint8Array): { packedEnd: number; plainEnd: number } {
  const limit = BLOCK - 1 - LAST_LITERALS;
  let packedEnd = 0;
  let plainEnd = 0;
  for (;;) {
    let at = packedEnd;
    const token = packed[at++]!;
    let literals = token >> 4;
    if (literals === LONG) for (let more = 255; more === 255; literals += more) more = packed[at++]!;
    at += literals + 2;
    if (at > limit) break;
    let match = token & LONG;
    if (match === LONG) for (let more = 255; more === 255; match += more) more = packed[at++]!;
    if (at > limit) break;
    packedEnd = at;
    plainEnd += literals + match + SHORTEST_MATCH;
  }
  return { packedEnd, plainEnd };
}

/** The bytes of a sequence that has only so many literals. */
const closingSize = (literals: number): number =>
  1 + literals + (literals < LONG ? 0 : 1 + Math.floor((literals - LONG) / 255));

/** Puts `packed` at the end of the block, after zeros, as EROFS wants it. `spare` bytes stay free behind it. */
function putAtEnd(block: Uint8Array, packed: Uint8Array, spare: number): void {
  const start = BLOCK - spare - packed.length;
  block.fill(0, 0, start).set(packed, start);
}

/**
 * Fills the block with as much of `packed`, the compressed `plain`, as fits. Gives the length of the data in it.
 * The library cannot stop at a size, so we cut its output between two sequences, and close it with literals.
 */
function fillBlock(block: Uint8Array, plain: Uint8Array, packed: Uint8Array): number {
  if (packed.length <= BLOCK) {
    putAtEnd(block, packed, 0);
    return plain.length;
  }
  const { packedEnd, plainEnd } = lastCut(packed);
  let literals = Math.min(BLOCK - packedEnd - 1, plain.length - plainEnd);
  while (packedEnd + closingSize(literals) > BLOCK) literals--;
  putAtEnd(block, packed.subarray(0, packedEnd), closingSize(literals));
  let at = BLOCK - closingSize(literals);
  block[at++] = Math.min(literals, LONG) << 4;
  for (let rest = literals - LONG; rest >= 0; rest -= 255) block[at++] = Math.min(rest, 255);
  block.set(plain.subarray(plainEnd, plainEnd + literals), at);
  return plainEnd + literals;
}

/**
 * Appends `data` to `output` as blocks, and gives the length of the data in each, which is at most `most`.
 * A block with no more than its own size of data is not compressed.
 */
export async function packIntoBlocks(
  data: Uint8Array,
  most: number,
  encode: Lz4Encoder,
  output: Pool,
): Promise<number[]> {
  const lengths: number[] = [];
  for (let at = 0; at < data.length; at += lengths.at(-1)!) {
    output.reserve(BLOCK);
    const block = output.data.subarray(output.size, (output.size += BLOCK));
    const left = Math.min(most, data.length - at);
    let length = 0;
    // Neighbours shrink alike, so the first guess at what fits is the length of the block before.
    for (let guess = lengths.at(-1) ?? 2 * BLOCK; left > BLOCK && length === 0;) {
      const plain = data.subarray(at, at + Math.min(left, Math.ceil(guess * SURPLUS)));
      const packed = await encode(plain);
      if (packed.length >= BLOCK || plain.length === left) length = fillBlock(block, plain, packed);
      else guess = (plain.length * BLOCK) / packed.length;
    }
    if (length <= BLOCK) block.fill(0).set(data.subarray(at, at + (length = Math.min(left, BLOCK))));
    lengths.push(length);
  }
  return lengths;
}
