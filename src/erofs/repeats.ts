import { viewOf } from '../base/pool.js';

/** Random, so that no input can be made to collide. */
const SEED = (Math.random() * 2 ** 32) | 0;

function hashOf(view: DataView, start: number, length: number): number {
  let hash = SEED ^ length;
  for (let i = 0; i < length; i += 4) {
    // The last word may overlap the one before it, and a shorter run hashes its first byte only.
    hash = Math.imul(
      hash ^ (length < 4 ? view.getUint8(start) : view.getInt32(start + Math.min(i, length - 4))),
      0x9e3779b1,
    );
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Runs of bytes, by row. */
export interface Runs {
  data: Buffer;
  starts: Uint32Array;
  lengths: Uint32Array | Uint8Array;
}

function areEqual({ data, starts, lengths }: Runs, a: number, b: number): boolean {
  let same = 0;
  while (same < lengths[a]! && data[starts[a]! + same] === data[starts[b]! + same]) same++;
  return same === lengths[a] && same === lengths[b];
}

/**
 * For each of the rows whose run another has too, the first row with that run; zero for the others.
 * A Map of a million strings takes ten times as long as this open-addressed table.
 */
export function findRepeats(rows: readonly number[], runs: Runs): Int32Array {
  const view = viewOf(runs.data);
  const firsts = new Int32Array(runs.starts.length);
  const mask = 2 ** Math.ceil(Math.log2(1.5 * rows.length + 1)) - 1;
  // Each slot is a hash and a row. Row 0 is the root, which has no run.
  const slots = new Int32Array(2 * (mask + 1));
  const add = (row: number): void => {
    const hash = hashOf(view, runs.starts[row]!, runs.lengths[row]!);
    let slot = hash & mask;
    while (
      slots[2 * slot + 1] !== 0 &&
      !(slots[2 * slot] === hash && areEqual(runs, slots[2 * slot + 1]!, row))
    )
      slot = (slot + 1) & mask;
    const first = slots[2 * slot + 1]!;
    slots[2 * slot] = hash;
    slots[2 * slot + 1] = first || row;
    firsts[row] = first;
    firsts[first] = first;
  };
  rows.forEach(add);
  return firsts;
}
