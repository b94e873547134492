// The frames of a zstd stream: where each ends, and how much memory it needs. https://www.rfc-editor.org/rfc/rfc8878#name-frames
import type { ByteStream } from '../../streams/byte-stream.js';
import { damagedData } from '../damage.js';
import { walkedBytes, type Walk } from '../walk.js';

const RUN_OF_ONE_BYTE = 1;
const [HAS_CHECKSUM, IS_ONE_SEGMENT] = [4, 0x20];

/** Some of a frame. */
export interface FramePiece {
  data: Buffer;
  isLast: boolean;
}

/** Whether a frame holds no data and is to be skipped. Its magic then starts with 0x50 to 0x5f, and not with 0x28. */
const isSkippable = (head: Buffer): boolean => head[0] !== 0x28;

/** Where the content's size lies in a frame's header, which ends with it. */
function sizeField(flags: number): { at: number; length: number } {
  const windowByte = flags & IS_ONE_SEGMENT ? 0 : 1;
  return { at: 5 + windowByte + [0, 1, 2, 4][flags & 3]!, length: [1 - windowByte, 2, 4, 8][flags >> 6]! };
}

/** The bytes of earlier output that a decoder keeps for the frame that starts so. */
export function windowOf(start: Buffer): number {
  const head = Buffer.concat([start], 18);
  if (isSkippable(head)) return 0;
  const [flags, window] = [head[4]!, head[5]!];
  if (!(flags & IS_ONE_SEGMENT)) return 2 ** (10 + (window >> 3)) * (1 + (window & 7) / 8);
  const { at, length } = sizeField(flags);
  return length === 8
    ? Number(head.readBigUInt64LE(at))
    : head.readUIntLE(at, length) + (length === 2 ? 256 : 0);
}

export function* zstdFrame(start: Buffer): Walk {
  if (isSkippable(start)) {
    yield 8 + start.readUInt32LE(4);
    return;
  }
  const flags = start[4]!;
  const { at, length } = sizeField(flags);
  let next = at + length;
  for (let isLastBlock = false; !isLastBlock;) {
    const header = (yield next).readUIntLE(0, 3);
    isLastBlock = (header & 1) !== 0;
    next = 3 + (((header >> 1) & 3) === RUN_OF_ONE_BYTE ? 1 : header >> 3);
  }
  yield next + (flags & HAS_CHECKSUM ? 4 : 0);
}

function refuseEarlyEnd(): never {
  throw damagedData('zstd', 'it ends within a frame');
}

/**
 * Cuts a run of frames apart, and leaves out the skippable ones. Node's decoder stops after one frame, and takes a cut
 * one in silence.
 */
export async function* framePieces(input: ByteStream): AsyncGenerator<FramePiece> {
  for (let head; (head = await input.peek(8)).length > 0;) {
    if (head.length < 8) refuseEarlyEnd();
    let last: Buffer | undefined;
    for await (const data of walkedBytes(input, zstdFrame(head), refuseEarlyEnd)) {
      if (last) yield { data: last, isLast: false };
      if (!isSkippable(head)) last = data;
    }
    if (last) yield { data: last, isLast: true };
  }
}
