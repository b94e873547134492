// Decompresses gzip, and leaves the input just after the last member. https://www.rfc-editor.org/rfc/rfc1952
import { constants, crc32, createGunzip, createInflateRaw, inflateRawSync, type Gunzip } from 'node:zlib';
import { ComposefsError } from '../../base/errors.js';
import type { ByteStream } from '../streams/byte-stream.js';
import { damagedData } from './damage.js';

const OPTIONS = { chunkSize: 1 << 20 };
/** Enough for a member's header and its first few plain bytes. */
const START = 4096;
const [HAS_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT] = [2, 4, 8, 16];

/** The length of a member's header. Undefined if the bytes do not hold a whole one. */
export function headerLength(head: Buffer): number | undefined {
  if (head.length < 12 || head[2] !== 8) return undefined;
  const flags = head[3]!;
  let length = flags & HAS_EXTRA ? 12 + head.readUInt16LE(10) : 10;
  for (const text of [HAS_NAME, HAS_COMMENT])
    if (flags & text) length = head.indexOf(0, length) + 1 || Infinity;
  if (flags & HAS_CRC) length += 2;
  return length <= head.length ? length : undefined;
}

/** The decoder's output. It takes from the input only the bytes that the decoder has used. */
async function* decoded(input: ByteStream, decoder: Gunzip): AsyncGenerator<Buffer> {
  const start = input.position;
  const takeUsed = (): unknown => input.takeReady(start + decoder.bytesWritten - input.position);
  const feed = async (): Promise<unknown> => {
    for (let chunk; (chunk = await input.peekAtLeast(1)).length > 0; takeUsed()) {
      const total = decoder.bytesWritten + chunk.length;
      await new Promise((resolve) => decoder.write(chunk, resolve));
      // A decoder that leaves bytes over has reached its end.
      if (decoder.destroyed || decoder.bytesWritten < total) return undefined;
    }
    return decoder.end();
  };
  feed().catch((error: Error) => decoder.destroy(error));
  try {
    yield* decoder as AsyncIterable<Buffer>;
  } catch (error) {
    throw error instanceof ComposefsError ? error : damagedData('gzip', (error as Error).message);
  }
  takeUsed();
}

/**
 * Decodes all members in one go, which is quickest. Only zeros may follow: Node takes any other byte for one more
 * member.
 */
export const gunzip = (input: ByteStream): AsyncGenerator<Buffer> => decoded(input, createGunzip(OPTIONS));

/** Reads the members one by one, so that anything may come next. */
export async function* gunzipEach(input: ByteStream): AsyncGenerator<Buffer> {
  for (let head; (head = await input.peek(START))[0] === 0x1f && head[1] === 0x8b;) {
    const length = headerLength(head);
    if (length === undefined)
      throw damagedData('gzip', `the header at offset ${input.position} is not valid`);
    input.takeReady(length);
    let [checksum, size] = [0, 0];
    for await (const chunk of decoded(input, createInflateRaw(OPTIONS))) {
      checksum = crc32(chunk, checksum);
      size += chunk.length;
      yield chunk;
    }
    const end = await input.read(8);
    if (end.length < 8) throw damagedData('gzip', 'unexpected end of file');
    if (end.readUInt32LE() !== checksum || end.readUInt32LE(4) !== size % 2 ** 32)
      throw damagedData('gzip', 'incorrect data check');
  }
}

/** The first plain bytes, without moving on. There are none if the start is damaged. */
export async function peekInGzip(input: ByteStream): Promise<Buffer> {
  const head = await input.peek(START);
  const start = headerLength(head) ?? head.length;
  try {
    return inflateRawSync(head.subarray(start, start + 512), { finishFlush: constants.Z_SYNC_FLUSH });
  } catch {
    return Buffer.alloc(0);
  }
}
