// Finds the rows that have the same digest or payload as another, without making strings of them.
import { hashBytes, sameBytes } from '../../../base/pool.js';
import { inSlices, type Steps } from '../../../base/steps.js';

/** Spans of bytes, by row. */
export interface Spans {
  view: DataView;
  starts: Uint32Array;
  lengths: Uint32Array;
}

/** Hashes the spans ahead of the look-ups, so that the processor can wait for several cache misses at once. */
function hashAll(
  rows: readonly number[],
  { view, starts, lengths }: Spans,
  hashes: Int32Array,
  from: number,
  end: number,
): void {
  for (let i = from; i < end; i++) hashes[rows[i]!] = hashBytes(view, starts[rows[i]!]!, lengths[rows[i]!]!);
}

function lookUpAll(
  rows: readonly number[],
  { view, starts, lengths }: Spans,
  { hashes, firsts, slots }: Record<'hashes' | 'firsts' | 'slots', Int32Array>,
  from: number,
  end: number,
): void {
  const mask = slots.length - 1;
  for (let i = from; i < end; i++) {
    const row = rows[i]!;
    let slot = hashes[row]! & mask;
    let first = slots[slot]!;
    for (; first !== 0; first = slots[(slot = (slot + 1) & mask)]!) {
      if (
        hashes[first] === hashes[row] &&
        lengths[first] === lengths[row] &&
        sameBytes(view, starts[first]!, view, starts[row]!, lengths[row]!)
      )
        break;
    }
    if (first === 0) slots[slot] = row;
    else firsts[row] = firsts[first] = first;
  }
}

/**
 * For each of the rows whose span another has too, the first row with that span; zero for the others.
 * A Map of a million strings takes several times as long as this open-addressed table.
 */
export function* findRepeats(rows: readonly number[], spans: Spans): Steps<Int32Array> {
  const columns = {
    hashes: new Int32Array(spans.starts.length),
    firsts: new Int32Array(spans.starts.length),
    // Zero is a free slot: row 0 is the root, which has no span.
    slots: new Int32Array(2 ** Math.ceil(Math.log2(2 * rows.length + 1))),
  };
  yield* inSlices(rows.length, (from, end) => hashAll(rows, spans, columns.hashes, from, end));
  yield* inSlices(rows.length, (from, end) => lookUpAll(rows, spans, columns, from, end));
  return columns.firsts;
}
