// Writes the patch for one segment of a file into a bundle's streams.
import { viewOf } from '../../base/pool.js';
import type { Streams } from './bundle.js';
import { findMatches } from './matcher.js';
import type { NumberWriter } from './numbers.js';
import { equalLength } from './old-index.js';

/** The part of an old file in which matches are looked for. */
export interface OldWindow {
  data: Buffer;
  /** Where it starts in its file. */
  offset: number;
  /** Where in the window the segment probably starts. It may lie outside. */
  likelyStart: number;
}

/** Each step takes some new bytes, and then copies old ones, with a difference added to a few of them. */
export function encodeSegment(old: OldWindow, data: Buffer, streams: Streams<NumberWriter>): void {
  const [steps, runs, differences, fresh] = streams;
  const [oldView, view] = [viewOf(old.data), viewOf(data)];
  let [done, lastShift] = [0, 0];
  const addFresh = (end: number): void => {
    steps.addNumber(end - done);
    fresh.addBytes(data.subarray(done, end));
  };
  findMatches(oldView, view, old.likelyStart, (start, end, shift) => {
    addFresh(start);
    steps.addNumber(end - start);
    steps.addSigned(old.offset + shift - lastShift);
    [done, lastShift] = [end, old.offset + shift];
    for (let at = start; ; at++) {
      const equal = equalLength(view, at, oldView, at + shift, end - at);
      runs.addNumber(equal);
      if ((at += equal) === end) break;
      differences.addByte(data[at]! - old.data[at + shift]!);
    }
  });
  if (done === data.length) return;
  addFresh(data.length);
  steps.addNumber(0);
}
