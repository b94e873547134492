// Chooses the part of a large old file in which a segment's matches are looked for.
// It takes samples from all over the old file, finds them in the segment, and goes where most of them are.
import { viewOf } from '../../base/pool.js';
import { SEGMENT } from './bundle.js';
import type { OldWindow } from './encode.js';
import { equalLength, seedHash } from './old-index.js';

/** An old file up to this size is searched whole. */
const WINDOW = 3 * SEGMENT;
const SAMPLE = 32;
const MOST_SAMPLES = 8192;
const LEAST_SPACING = 16 << 10;
const SLOT_BITS = 17;
/** In the table of samples: several have this hash, so it says nothing about a place. */
const AMBIGUOUS = -1;

/** A file that is read in parts. */
export interface PartReader {
  size: number;
  read(position: number, length: number): Buffer;
  /** Like `read`, but unchecked. Wrong bytes here can only make a patch larger. */
  sample?: PartReader['read'];
}

/** For each sample that the segment holds, where in the old file the segment would start. Sorted. */
function votes(old: PartReader, data: Buffer): number[] {
  const spacing = Math.max(LEAST_SPACING, Math.ceil(old.size / MOST_SAMPLES));
  const samples: DataView[] = [];
  const slots = new Int32Array(2 ** SLOT_BITS);
  const slotOf = (view: DataView, at: number): number => seedHash(view, at) >>> (32 - SLOT_BITS);
  for (let position = 0; position + SAMPLE <= old.size; position += spacing) {
    const number = samples.push(viewOf(old.sample?.(position, SAMPLE) ?? old.read(position, SAMPLE)));
    const slot = slotOf(samples[number - 1]!, 0);
    slots[slot] = slots[slot] === 0 ? number : AMBIGUOUS;
  }
  const [view, found] = [viewOf(data), [] as number[]];
  for (let at = 0; at + SAMPLE <= data.length; at++) {
    const slot = slotOf(view, at);
    const index = slots[slot]! - 1;
    if (index < 0 || equalLength(view, at, samples[index]!, 0, SAMPLE) < SAMPLE) continue;
    found.push(index * spacing - at);
    slots[slot] = 0;
  }
  return found.sort((a, b) => a - b);
}

/** Finds the span of one segment's length that has the most votes, and gives its middle vote. */
function winner(sorted: number[]): number | undefined {
  let [most, middle] = [0, 0];
  for (let first = 0, last = 0; last < sorted.length; last++) {
    while (sorted[last]! - sorted[first]! > SEGMENT) first++;
    if (last - first >= most) [most, middle] = [last - first + 1, (first + last) >> 1];
  }
  return sorted[middle];
}

/** `data` is the segment, which starts at `offset` in the new file. */
export function windowFor(old: PartReader, data: Buffer, offset: number): OldWindow {
  if (old.size <= WINDOW) return { data: old.read(0, old.size), offset: 0, likelyStart: offset };
  const start = winner(votes(old, data)) ?? offset;
  const first = Math.max(0, Math.min(old.size - WINDOW, start - SEGMENT));
  return { data: old.read(first, WINDOW), offset: first, likelyStart: start - first };
}
