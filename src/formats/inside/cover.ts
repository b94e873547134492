// Keeps account of the bytes that a parser has understood, so that a change in any other byte cannot pass for noise.
import { createHash } from 'node:crypto';
import { leadingZeros } from '../../system/compression/walk.js';
import { expect, OTHER_BYTES, PADDING, type Field } from './format.js';

export const hashOf = (data: Buffer | string): string => createHash('sha256').update(data).digest('base64');

const NO_GAP = Buffer.alloc(0);

export class Cover {
  private readonly ranges: [start: number, end: number][] = [];
  private taken = 0;

  constructor(private readonly data: Buffer) {}

  /** Gives some bytes of the file. The caller must put each of them into a part, or check that it follows from one. */
  take(start: number, length: number): Buffer {
    this.pass(start, length);
    return this.data.subarray(start, start + length);
  }

  /** The same for bytes that the caller reads by itself. */
  pass(start: number, length: number): void {
    expect(start >= 0 && length >= 0 && start + length <= this.data.length);
    // Only ranges that overlap add up to more. With those, a small file could make its parser read without end.
    expect((this.taken += length) <= this.data.length);
    if (length > 0) this.ranges.push([start, start + length]);
  }

  /** The stretches that nothing has taken. Ranges that overlap are refused: one could hide a change in the other. */
  gaps(): Buffer[] {
    const { data, ranges } = this;
    let at = 0;
    const gaps = ranges
      .sort((a, b) => a[0] - b[0])
      .map(([start, end]) => {
        expect(start >= at);
        const gap = at === start ? NO_GAP : data.subarray(at, start);
        at = end;
        return gap;
      });
    return [...gaps, data.subarray(at)];
  }

  /** The gaps as fields: those of zeros are padding, and any other is compared whole. */
  rest(): Field[] {
    const others: Field[] = [];
    let zeros = 0;
    this.gaps().forEach((gap, index) => {
      if (leadingZeros(gap) === gap.length) zeros += gap.length;
      else others.push([OTHER_BYTES, `${index} ${hashOf(gap)}`]);
    });
    return [...others, [PADDING, zeros]];
  }
}

/** A header as text, with zeros in place of the fields that are compared by themselves. */
export function without(header: Buffer, ...fields: (readonly [offset: number, length: number])[]): string {
  const copy = Buffer.from(header);
  for (const [offset, length] of fields) copy.subarray(offset, offset + length).fill(0);
  return copy.toString('latin1');
}
