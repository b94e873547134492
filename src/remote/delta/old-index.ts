// Finds where some bytes of a new file stand in the old one, through a hash table of the old one's runs of 8 bytes.

/** A match is found by this many equal bytes. */
export const SEED = 8;
/** The bounds on one search. They keep the time linear where the data repeats itself. */
const MOST_CANDIDATES = 16;
const LONG_ENOUGH = 256;
/** Only every so many positions are indexed. A match that starts between them is found a moment later. */
const STRIDE = 3;

/** A hash of the `SEED` bytes at a position. Its high bits are the good ones. */
export const seedHash = (view: DataView, at: number): number =>
  Math.imul(Math.imul(view.getInt32(at, true), 0x2c1b3c6d) + view.getInt32(at + 4, true), 0x9e3779b1 | 0);

/** How many bytes are equal from those positions on, up to `most`. */
export function equalLength(a: DataView, atA: number, b: DataView, atB: number, most: number): number {
  let length = 0;
  while (length + 4 <= most && a.getInt32(atA + length, true) === b.getInt32(atB + length, true)) length += 4;
  while (length < most && a.getUint8(atA + length) === b.getUint8(atB + length)) length++;
  return length;
}

export class OldIndex {
  /** Where the match that `search` found starts in the old data. */
  position = 0;
  /** For each hash, the number of its last indexed position, plus 1. `earlier` leads on to the one before. */
  private readonly last: Int32Array;
  private readonly earlier: Int32Array;
  private readonly unusedBits: number;

  constructor(private readonly old: DataView) {
    const count = Math.max(0, Math.floor((old.byteLength - SEED) / STRIDE) + 1);
    this.unusedBits = Math.min(28, Math.clz32(count));
    this.last = new Int32Array(2 ** (32 - this.unusedBits));
    this.earlier = new Int32Array(count);
    this.fill();
  }

  /** The length of the best match for the bytes at `at`. Of equal ones it takes the nearest to `expected`. */
  search(data: DataView, at: number, expected: number): number {
    const { old, earlier } = this;
    const most = Math.min(LONG_ENOUGH, data.byteLength - at);
    let best = 0;
    let entry = this.last[seedHash(data, at) >>> this.unusedBits]!;
    for (let left = MOST_CANDIDATES; entry !== 0 && left > 0; left--) {
      const position = (entry - 1) * STRIDE;
      entry = earlier[entry - 1]!;
      const length = equalLength(data, at, old, position, Math.min(most, old.byteLength - position));
      if (length < best) continue;
      if (length === best && Math.abs(position - expected) >= Math.abs(this.position - expected)) continue;
      best = length;
      this.position = position;
    }
    return best;
  }

  private fill(): void {
    const { old, last, earlier, unusedBits } = this;
    for (let entry = 0, before = -1; entry < earlier.length; entry++) {
      const slot = seedHash(old, entry * STRIDE) >>> unusedBits;
      // A run of one byte is entered only at its start, where the longest match is.
      if (slot === before) continue;
      earlier[entry] = last[slot]!;
      last[slot] = entry + 1;
      before = slot;
    }
  }
}
