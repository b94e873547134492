// Each object, and the image, is one raw deflate stream: https://www.rfc-editor.org/rfc/rfc1951
import { promisify } from 'node:util';
import { constants, createInflateRaw, deflateRaw, deflateRawSync, inflateRawSync } from 'node:zlib';

const SMALL = 4096;

/** The data is not a deflate stream of the size that it should have. */
export class BadStream extends Error {}

/** Compresses a piece by itself. Pieces end on a byte and so join into one stream: a large file uses every thread. */
export function deflatePiece(data: Buffer, isLast: boolean): Buffer | Promise<Buffer> {
  const options = {
    finishFlush: isLast ? constants.Z_FINISH : constants.Z_SYNC_FLUSH,
    chunkSize: data.length + 256,
  };
  // The way to a thread and back takes longer than a small piece does.
  return data.length <= SMALL
    ? deflateRawSync(data, { ...options, windowBits: 13, memLevel: 6 })
    : promisify(deflateRaw)(data, options);
}

export function inflateWhole(packed: Buffer, size: number): Buffer {
  try {
    const data = inflateRawSync(packed, { maxOutputLength: size, chunkSize: size + 64 });
    if (data.length === size) return data;
  } catch {
    // The stream is damaged, or too long.
  }
  throw new BadStream();
}

/** Unpacks a stream that comes in parts. It never unpacks more than `size` bytes and one chunk. */
export class Inflater {
  private readonly stream = createInflateRaw({ chunkSize: 1 << 19 });
  private readonly ended: Promise<void>;
  private failure: Error | undefined;
  private left: number;

  constructor(size: number, onData: (chunk: Buffer) => void) {
    this.left = size;
    this.ended = new Promise((resolve) => this.stream.on('close', resolve));
    this.stream.on('error', () => (this.failure ??= new BadStream()));
    this.stream.on('data', (chunk: Buffer) => {
      try {
        if ((this.left -= chunk.length) < 0) throw new BadStream();
        onData(chunk);
      } catch (error) {
        this.failure ??= error as Error;
        this.stream.destroy();
      }
    });
  }

  async write(packed: Buffer): Promise<void> {
    await Promise.race([this.ended, new Promise((resolve) => this.stream.write(packed, resolve))]);
    if (this.failure) throw this.failure;
  }

  async end(): Promise<void> {
    this.stream.end();
    await this.ended;
    if (this.failure || this.left !== 0) throw this.failure ?? new BadStream();
  }

  destroy(): void {
    this.stream.destroy();
  }
}
