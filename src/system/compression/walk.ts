// Finds where one of several joined streams ends, by the lengths that its format states and without decoding it.
import type { ByteStream } from '../streams/byte-stream.js';

/** A walk sees at least this many bytes at each step. Zeros stand in for those past the end of the input. */
export const LOOK_AHEAD = 512;

/**
 * The steps over one stream. Each yields how many more bytes belong to the stream, and is shown the bytes after those.
 * A walk that cannot make sense of them yields Infinity, which leaves it to the decoder to name the fault.
 */
export type Walk = Generator<number, void, Buffer>;

/** Gives the bytes that a walk passes, and leaves the input just after them. It stops early if the input does. */
export async function* walkedBytes(
  input: ByteStream,
  walk: Walk,
  onEarlyEnd?: () => void,
): AsyncGenerator<Buffer> {
  let ahead = await input.peekAtLeast(LOOK_AHEAD);
  let passed = 0;
  for (let step = walk.next(); ;) {
    passed += step.value ?? 0;
    if (step.done || passed + LOOK_AHEAD > ahead.length) {
      const end = input.position + passed;
      yield* input.chunks(passed);
      if (input.position < end) return onEarlyEnd?.();
      if (step.done) return;
      ahead = await input.peekAtLeast(LOOK_AHEAD);
      if (ahead.length < LOOK_AHEAD) ahead = Buffer.concat([ahead], LOOK_AHEAD);
      passed = 0;
    }
    step = walk.next(ahead.subarray(passed));
  }
}

/** The count of the zeros with which the bytes start. */
export function leadingZeros(data: Buffer): number {
  let count = 0;
  while (count < data.length && data[count] === 0) count++;
  return count;
}
