import { closeSync, fstatSync, open } from 'node:fs';
import { promisify } from 'node:util';
import { attempt, ComposefsError } from '../base/errors.js';
import { abortable, inBackground, type RunOptions } from '../base/run.js';
import { readSome } from './descriptors.js';

const CHUNK = 1 << 20;
const NOTHING = Buffer.alloc(0);

interface Supply {
  next(): Promise<Buffer | undefined>;
  /** Moves on without reading, where that is possible, and says how far it went. */
  jump?(length: number): number;
  close(): Promise<void>;
}

/** Bytes in order, from a file, a pipe or another stream. What it hands out is never overwritten. */
export class ByteStream {
  /** The bytes handed out or skipped so far. */
  position = 0;
  private held: Buffer = NOTHING;
  private onArrival: ((length: number) => void) | undefined;

  private constructor(
    private readonly supply: Supply,
    /** Known for a regular file. */
    readonly size?: number,
  ) {}

  /** `-` is standard input. */
  static async open(path: string, options: RunOptions): Promise<ByteStream> {
    const name = path === '-' ? 'standard input' : path;
    // A socket, which is what Node gives its children for a pipe, cannot be opened by path.
    const isInput = path === '-' || path === '/dev/stdin';
    const fd = isInput
      ? 0
      : await attempt('read', name, () => abortable(promisify(open)(path, 'r'), options));
    const stats = attempt('read', name, () => fstatSync(fd));
    // Files in /proc and /sys claim to be empty.
    const size = stats.isFile() && stats.size > 0 && !isInput ? stats.size : undefined;
    return new ByteStream(fileSupply(fd, name, size, options), size);
  }

  static from(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): ByteStream {
    const iterator =
      Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
    return new ByteStream({
      next: async () => (await iterator.next()).value as Buffer | undefined,
      close: async () => void (await iterator.return?.()),
    });
  }

  /** Reports the length of each chunk as it arrives. */
  observed(onArrival: (length: number) => void): this {
    this.onArrival = onArrival;
    return this;
  }

  /** The next `length` bytes, or fewer at the end, without moving on. */
  async peek(length: number): Promise<Buffer> {
    const parts = this.held.length > 0 ? [this.held] : [];
    for (let have = this.held.length; have < length;) {
      const chunk = await this.supply.next();
      if (!chunk) break;
      this.onArrival?.(chunk.length);
      parts.push(chunk);
      have += chunk.length;
    }
    this.held = parts.length > 1 ? Buffer.concat(parts) : (parts[0] ?? NOTHING);
    return this.held.subarray(0, length);
  }

  /** The next `length` bytes if they have already arrived. This saves a promise for each small read. */
  takeReady(length: number): Buffer | undefined {
    if (length > this.held.length) return undefined;
    const taken = this.held.subarray(0, length);
    this.held = this.held.subarray(length);
    this.position += length;
    return taken;
  }

  /** The next `length` bytes, or fewer at the end. */
  async read(length: number): Promise<Buffer> {
    return this.takeReady(length) ?? this.takeReady((await this.peek(length)).length)!;
  }

  /** Up to `length` bytes in the pieces in which they arrive. */
  async *chunks(length = Infinity): AsyncGenerator<Buffer> {
    for (let left = length; left > 0;) {
      if (this.held.length === 0 && (await this.peek(1)).length === 0) return;
      const chunk = this.takeReady(Math.min(left, this.held.length))!;
      left -= chunk.length;
      yield chunk;
    }
  }

  async skip(length: number): Promise<void> {
    const end = this.position + length;
    this.takeReady(Math.min(length, this.held.length));
    if (end - this.position > 2 * CHUNK) this.position += this.supply.jump?.(end - this.position) ?? 0;
    for await (const chunk of this.chunks(end - this.position)) void chunk;
  }

  /** All that is left. `tooLarge` makes the error for more than `limit` bytes. */
  async readAll(limit: number, tooLarge: () => ComposefsError): Promise<Buffer> {
    if ((this.size ?? 0) - this.position > limit) throw tooLarge();
    const data = await this.read(limit + 1);
    if (data.length > limit) throw tooLarge();
    return data;
  }

  close(): Promise<void> {
    return this.supply.close();
  }
}

function fileSupply(fd: number, name: string, size: number | undefined, options: RunOptions): Supply {
  let position = 0;
  let ahead: Promise<Buffer> | undefined;
  let reading: Promise<unknown> = Promise.resolve();
  let spare = NOTHING;

  const read = async (): Promise<Buffer> => {
    // A pipe gives 64 KiB at a time, so the rest of a buffer serves the next reads.
    if (spare.length < CHUNK / 16) spare = Buffer.allocUnsafe(CHUNK);
    const into = spare;
    spare = NOTHING;
    const count = await attempt('read', name, () =>
      readSome(fd, into, size === undefined ? null : position, options),
    );
    spare = into.subarray(count);
    return into.subarray(0, count);
  };

  return {
    async next() {
      const chunk = await (ahead ?? read());
      position += chunk.length;
      // Only a regular file is read ahead: a read from a pipe might never end.
      ahead = size !== undefined && position < size ? inBackground(read()) : undefined;
      reading = Promise.allSettled([reading, ahead]).then(() => undefined);
      return chunk.length > 0 ? chunk : undefined;
    },
    jump(length) {
      const moved = size === undefined ? 0 : Math.max(0, Math.min(length, size - position));
      if (moved > 0) ahead = undefined;
      position += moved;
      return moved;
    },
    async close() {
      await reading;
      if (fd !== 0) closeSync(fd);
    },
  };
}

export async function withStream<T>(
  stream: ByteStream,
  work: (stream: ByteStream) => Promise<T>,
): Promise<T> {
  try {
    return await work(stream);
  } finally {
    await stream.close();
  }
}

export async function readWholeFile(
  path: string,
  limit: number,
  code: ComposefsError['code'],
  options: RunOptions,
): Promise<Buffer> {
  const tooLarge = (): ComposefsError =>
    new ComposefsError(code, `it is larger than the limit of ${limit / 2 ** 20} MiB`);
  return withStream(await ByteStream.open(path, options), (stream) => stream.readAll(limit, tooLarge));
}
