// Decompresses zstd with no other program: by Node where that can, which is from 22.15 on, or else by WebAssembly.
import type { Transform } from 'node:stream';
import * as zlib from 'node:zlib';
import { asBuffer } from '../../../base/bytes.js';
import { ComposefsError } from '../../../base/errors.js';
import { abortable, inBackground, type RunOptions } from '../../../base/run.js';
import type { ByteStream } from '../../streams/byte-stream.js';
import { damagedData } from '../damage.js';
import { WorkerPool, type WorkerKind } from '../../process/workers.js';
import { framePieces, type FramePiece } from './frames.js';
import type { ZstdDone, ZstdJob } from './job.js';

/** The parameter `ZSTD_d_windowLogMax`. Long windows are refused unless it is raised. */
const LONG_WINDOWS = { 100: 31 };
/** A frame that is this small packed is unpacked in one call. zstd:chunked has one for each file. */
const SMALL_FRAME = { packed: 16 << 10, plain: 1 << 20 };
/** The code `ZSTD_error_frameParameter_windowTooLarge`. */
const WINDOW_TOO_LARGE = 16;
const ADVICE = 'install the program zstd, or use Node 22.15 or later';

interface NodeZstd {
  createZstdDecompress(options: object): Transform;
  zstdDecompressSync(data: Buffer, options: object): Buffer;
}

/** Unpacks a small frame in one call. Undefined if that fails, which may only mean that it unpacks to too much. */
function atOnce(node: NodeZstd, frame: Buffer): Buffer | undefined {
  try {
    return node.zstdDecompressSync(frame, { params: LONG_WINDOWS, maxOutputLength: SMALL_FRAME.plain });
  } catch {
    return undefined;
  }
}

async function* byNode(node: NodeZstd, pieces: AsyncGenerator<FramePiece>): AsyncGenerator<Buffer> {
  const { pipeline } = await import('node:stream');
  async function* restOfFrame(first: FramePiece): AsyncGenerator<Buffer> {
    for (let piece = first; ; piece = (await pieces.next()).value as FramePiece) {
      yield piece.data;
      if (piece.isLast) return;
    }
  }
  for await (const first of pieces) {
    const plain =
      first.isLast && first.data.length <= SMALL_FRAME.packed ? atOnce(node, first.data) : undefined;
    try {
      if (!plain) {
        const decoder = node.createZstdDecompress({ params: LONG_WINDOWS, chunkSize: 1 << 20 });
        yield* pipeline(restOfFrame(first), decoder, () => undefined) as AsyncIterable<Buffer>;
      } else if (plain.length > 0) yield plain;
    } catch (error) {
      throw error instanceof ComposefsError ? error : damagedData('zstd', (error as Error).message);
    }
  }
}

const DECODER: WorkerKind<ZstdJob> = {
  name: 'zstd-decoder',
  explain: ({ message }) =>
    new ComposefsError(
      'UNSUPPORTED',
      `cannot read zstd, because WebAssembly does not run here (${message}); ${ADVICE}`,
    ),
};

/** Joins small frames, since each job costs a trip to the thread and back. */
async function* joined(pieces: AsyncIterable<FramePiece>): AsyncGenerator<Buffer> {
  let [parts, length] = [[] as Buffer[], 0];
  for await (const { data } of pieces) {
    parts.push(data);
    if ((length += data.length) < 256 << 10) continue;
    yield parts.length === 1 ? data : Buffer.concat(parts);
    [parts, length] = [[], 0];
  }
  if (length > 0) yield Buffer.concat(parts);
}

async function* byWebAssembly(pieces: AsyncIterable<FramePiece>, run: RunOptions): AsyncGenerator<Buffer> {
  const thread = new WorkerPool<ZstdJob, ZstdDone>(DECODER, 1);
  const inputs = joined(pieces);
  const step = async (isHungry: boolean): Promise<ZstdDone | undefined> => {
    const input = isHungry ? await inputs.next() : undefined;
    return input?.done ? undefined : thread.run({ input: input?.value });
  };
  try {
    for (let next = step(true), done; (done = await abortable(next, run));) {
      const { output, isHungry, failure } = done;
      if (failure === WINDOW_TOO_LARGE)
        throw new ComposefsError(
          'UNSUPPORTED',
          `it is compressed with zstd and a window of over 128 MiB; ${ADVICE}`,
        );
      if (failure !== undefined) throw damagedData('zstd', `error ${failure} of zstd`);
      // The thread goes on while the caller takes this part.
      next = inBackground(step(isHungry));
      if (output.length > 0) yield asBuffer(output);
    }
  } finally {
    await thread.close();
  }
}

export function unpackZstd(input: ByteStream, run: RunOptions): AsyncGenerator<Buffer> {
  const node = zlib as Partial<NodeZstd>;
  const pieces = framePieces(input);
  return node.createZstdDecompress ? byNode(node as NodeZstd, pieces) : byWebAssembly(pieces, run);
}
