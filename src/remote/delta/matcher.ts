// Finds the stretches of a new file that are nearly equal to stretches of the old one.
//
// A compiled program changes in many single bytes, where addresses have moved. So a match goes on through mismatches
// for as long as most bytes agree. The idea is from Colin Percival's "Naive differences of executable code" (2003).
import { equalLength, OldIndex, SEED } from './old-index.js';

/** The new bytes from `start` up to `end` are mostly those of the old data `shift` bytes further on. */
export type OnMatch = (start: number, end: number, shift: number) => void;

/** Another shift must agree in more bytes than this beyond the present one, to pay for its step. */
const LEAST_GAIN = 8;
/** A match ends once its mismatches lead its equal bytes by this many. */
const PATIENCE = 32;
/** A shorter match is likely to be chance. */
const SHORTEST = 12;
/** Where nothing matches, the search skips ever more bytes, up to this many. It skips in threes, as the index does. */
const LONGEST_SKIP = 30;

class Matcher {
  private index: OldIndex | undefined;
  /** The open match starts at `start`. It is sure up to `sure`, and what follows has not been judged. */
  private start = 0;
  private sure = 0;

  constructor(
    private readonly old: DataView,
    private readonly data: DataView,
    private shift: number,
    private readonly onMatch: OnMatch,
  ) {}

  run(): void {
    const { old, data } = this;
    const size = data.byteLength;
    for (let at = 0, misses = 0; at + SEED <= size;) {
      const there = at + this.shift;
      const equal =
        there < 0 ? 0 : equalLength(data, at, old, there, Math.min(size - at, old.byteLength - there));
      if (equal > 0) {
        at += equal;
        if (equal >= SEED) misses = 0;
        continue;
      }
      const index = (this.index ??= new OldIndex(old));
      const length = index.search(data, at, there);
      if (length >= SHORTEST && length > this.countEqual(at, at + length) + LEAST_GAIN) {
        this.changeShift(at, index.position - at);
        at += length;
        misses = 0;
      } else at += 1 + Math.min(LONGEST_SKIP, 3 * (misses++ >> 8));
    }
    this.close(this.endBefore(size));
  }

  private isEqual(at: number, shift: number): boolean {
    const there = at + shift;
    return there >= 0 && there < this.old.byteLength && this.old.getUint8(there) === this.data.getUint8(at);
  }

  private countEqual(start: number, end: number): number {
    let count = 0;
    for (let at = start; at < end; at++) if (this.isEqual(at, this.shift)) count++;
    return count;
  }

  /** Ends the open match, and opens one with the shift that was found at `found`. They part where most bytes agree. */
  private changeShift(found: number, shift: number): void {
    let end = this.endBefore(found);
    let start = this.startBefore(found, shift);
    if (start < end) {
      let border = start;
      for (let at = start, lead = 0, best = 0; at < end; at++) {
        lead += Number(this.isEqual(at, this.shift)) - Number(this.isEqual(at, shift));
        if (lead > best) [best, border] = [lead, at + 1];
      }
      start = end = border;
    }
    this.close(end);
    this.start = start;
    this.sure = found;
    this.shift = shift;
  }

  /** Where the open match is best ended. If it breaks off and resumes on the way, the part before is closed. */
  private endBefore(limit: number): number {
    const { old, data, shift } = this;
    const last = Math.min(limit, old.byteLength - shift);
    let end = this.sure;
    for (let at = Math.max(end, -shift), behind = at > end ? Infinity : 0; at < last; at++) {
      const equal = equalLength(data, at, old, at + shift, last - at);
      if (behind > PATIENCE && equal >= SEED) {
        this.close(end);
        this.start = this.sure = at;
        behind = 0;
      }
      at += equal;
      if (behind <= PATIENCE && (behind -= equal) <= 0) [end, behind] = [at, 0];
      behind++;
    }
    return end;
  }

  /** How far back a match that was found at `found` is best extended. */
  private startBefore(found: number, shift: number): number {
    let start = found;
    for (let at = found - 1, behind = 0; at >= Math.max(this.sure, -shift) && behind <= PATIENCE; at--) {
      behind += this.isEqual(at, shift) ? -1 : 1;
      if (behind < 0) [start, behind] = [at, 0];
    }
    return start;
  }

  private close(end: number): void {
    if (end - this.start >= SEED) this.onMatch(this.start, end, this.shift);
  }
}

/** Reports the matches in order. They do not overlap. `likelyShift` is tried first. The time is linear. */
export function findMatches(old: DataView, data: DataView, likelyShift: number, onMatch: OnMatch): void {
  new Matcher(old, data, likelyShift, onMatch).run();
}
