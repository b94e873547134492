// Unpacks the deflate streams in gzip and zip files.
import { constants, createInflateRaw, inflateRawSync, type InflateRaw } from 'node:zlib';
import type { RunOptions } from '../../../base/run.js';
import { pause } from '../../../system/process/pace.js';
import { NotUnderstood } from '../format.js';

/** Up to this much is unpacked in one call, which for a small stream is far quicker than another thread. */
const AT_ONCE = 1 << 20;

const isOfZlib = (error: unknown): boolean => /^Z_/.test((error as NodeJS.ErrnoException).code ?? '');

/** Hands on the plain bytes of the stream with which `packed` starts, and gives that stream's length. */
export async function inflate(
  packed: Buffer,
  take: (plain: Buffer) => void,
  run: RunOptions,
): Promise<number> {
  await pause(run);
  try {
    const { buffer, engine } = inflateRawSync(packed.subarray(0, AT_ONCE), {
      info: true,
      maxOutputLength: AT_ONCE,
    }) as unknown as { buffer: Buffer; engine: InflateRaw };
    // A short result is a slice of a larger buffer, all of which it would keep alive.
    take(buffer.length < constants.Z_DEFAULT_CHUNK ? Buffer.from(buffer) : buffer);
    return engine.bytesWritten;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== 'ERR_BUFFER_TOO_LARGE' && (code !== 'Z_BUF_ERROR' || packed.length <= AT_ONCE))
      throw isOfZlib(error) ? new NotUnderstood() : error;
  }
  const decoder = createInflateRaw({ chunkSize: AT_ONCE }).end(packed);
  try {
    for await (const plain of decoder) {
      take(plain as Buffer);
      await pause(run);
    }
  } catch (error) {
    throw isOfZlib(error) ? new NotUnderstood() : error;
  }
  return decoder.bytesWritten;
}
