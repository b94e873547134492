// Makes a file's segments from a bundle's streams and the old file. It trusts no number that it reads.
import { LEAST_COPY, type Streams } from './bundle.js';
import { BadPatch, NumberReader } from './numbers.js';

/** An old file. */
export interface OldData {
  size: number;
  /** Fills `into`, from `start` up to `end`, with its bytes from `position` on. */
  copy(into: Buffer, start: number, end: number, position: number): void;
}

export const oldDataOf = (data: Buffer): OldData => ({
  size: data.length,
  copy: (into, start, end, position) => void data.copy(into, start, position, position + end - start),
});

/** Reads the segments of one bundle, in order. */
export class BundleReader {
  private readonly streams: Streams<NumberReader>;

  constructor(streams: Streams<Buffer>) {
    this.streams = streams.map((stream) => new NumberReader(stream)) as Streams<NumberReader>;
  }

  /** Fills `into` with the next segment, which has that length. With no `old` it only gets past the segment. */
  next(into: Buffer, old: OldData | undefined): void {
    const [steps, , , fresh] = this.streams;
    for (let at = 0, shift = 0; at < into.length;) {
      const [freshLength, copyLength] = [steps.number(), steps.number()];
      const end = at + freshLength + copyLength;
      if (end > into.length) throw new BadPatch('it makes more bytes than the file has');
      if (copyLength < LEAST_COPY && (copyLength > 0 || end < into.length))
        throw new BadPatch('a step copies too few bytes');
      at += fresh.bytes(freshLength).copy(into, at);
      if (copyLength === 0) return;
      shift += steps.signed();
      if (old && (at + shift < 0 || end + shift > old.size))
        throw new BadPatch('it copies from outside the old file');
      old?.copy(into, at, end, at + shift);
      this.addDifferences(into, at, end);
      at = end;
    }
  }

  private addDifferences(into: Buffer, start: number, end: number): void {
    const [, runs, differences] = this.streams;
    let at = start + runs.number();
    for (; at < end; at += 1 + runs.number()) into[at]! += differences.byte();
    if (at > end) throw new BadPatch('a run is longer than its step');
  }
}
