// The one way to read input in order, whether it is a file, a pipe or a program's own stream.
import { fstatSync, open, openSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { closing } from '../../base/closing.js';
import { attempt, ComposefsError, orNothing } from '../../base/errors.js';
import { abortable, inBackground, type RunOptions } from '../../base/run.js';
import {
  chunker,
  fileByteSource,
  iteratorByteSource,
  pipeByteSource,
  type ByteSource,
} from './byte-sources.js';
import { bufferForReads } from './descriptors.js';
import { chunksOf, type GivenBytes } from './given-streams.js';

/** The shortest skip that moves the position in a file. Fewer bytes are quicker to read and drop. */
const LEAST_JUMP = 1 << 16;
const PASSING_CHUNK = 1 << 19;
const NOTHING = Buffer.alloc(0);

/** Bytes in order, from a file, a pipe or another stream. What it hands out is never overwritten. */
export class ByteStream {
  /** The bytes handed out or skipped so far. */
  position = 0;
  /** Whether the bytes come out of a decompressor. */
  isUnpacked = false;
  /** Set at the end of decompressed bytes if other data follows them in the input. It says where, for a message. */
  strayData: string | undefined;
  private held: Buffer = NOTHING;
  private onArrival: ((length: number) => void) | undefined;

  private constructor(
    private readonly byteSource: ByteSource,
    /** The length in bytes, which is known for a regular file. */
    readonly size?: number,
  ) {}

  /** Opens a path, or standard input for `-`. */
  static async open(path: string, run: RunOptions): Promise<ByteStream> {
    const name = path === '-' ? 'standard input' : path;
    // A socket, which is what Node gives its children for a pipe, cannot be opened by path.
    const isInput = path === '-' || path === '/dev/stdin';
    const fd = isInput
      ? 0
      : orNothing(() => statSync(path).isFile())
        ? attempt('read', name, () => openSync(path, 'r'))
        : await attempt('read', name, () => abortable(promisify(open)(path, 'r'), run));
    const stats = attempt('read', name, () => fstatSync(fd));
    // Files in /proc and /sys claim to be empty.
    const size = stats.isFile() && stats.size > 0 && !isInput ? stats.size : undefined;
    return new ByteStream(
      size === undefined ? pipeByteSource(fd, name, run) : fileByteSource(fd, name, size, run),
      size,
    );
  }

  /** A regular file from its start, or one part of it. The descriptor stays open. */
  static ofFile(
    fd: number,
    name: string,
    run: RunOptions,
    part?: { start: number; end: number },
  ): ByteStream {
    const size = part ? part.end - part.start : fstatSync(fd).size;
    return new ByteStream(fileByteSource(fd, name, size, run, { isBorrowed: true, ...part }), size);
  }

  /** Reads a pipe, and closes its descriptor when the stream is closed. */
  static ofPipe(fd: number, name: string, run: RunOptions): ByteStream {
    return new ByteStream(pipeByteSource(fd, name, run));
  }

  /**
   * The same bytes with two hooks: `finish` runs at the end of the data and may fail, and `stop` runs when the stream
   * is closed.
   */
  ending(finish: () => Promise<void>, stop: () => void): ByteStream {
    const atEnd = async <T>(result: T): Promise<T> => {
      if (!result) await finish();
      return result;
    };
    return new ByteStream({
      next: () => this.byteSource.next().then(atEnd),
      fill: this.byteSource.fill && ((into) => this.byteSource.fill!(into).then(atEnd)),
      close: () => {
        stop();
        return this.close();
      },
    });
  }

  /** The same bytes, each of which `see` gets once. Closing it leaves this stream open, so that `drain` can go on. */
  tapped(see: (chunk: Buffer) => void): ByteStream & { drain(): Promise<void> } {
    // Reads take turns, because a reader that has stopped may still have one under way when `drain` starts.
    let last = Promise.resolve(0);
    const inTurn = (read: () => Promise<number>): Promise<number> => (last = last.then(read));
    const fill = (into: Buffer): Promise<number> =>
      inTurn(async () => {
        const count = await this.readInto(into);
        see(into.subarray(0, count));
        return count;
      });
    const drain = async (): Promise<void> => {
      for (const scratch = Buffer.allocUnsafe(1 << 16); (await fill(scratch)) > 0;);
    };
    const byteSource = {
      next: chunker(fill),
      fill: this.mayReadAhead ? fill : undefined,
      close: () => Promise.resolve(),
    };
    return Object.assign(new ByteStream(byteSource), { drain });
  }

  static from(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): ByteStream {
    return new ByteStream(iteratorByteSource(chunks));
  }

  /** The bytes of several streams in turn. Each is asked for when the one before has ended and been closed. */
  static joined(nextPart: () => Promise<ByteStream | undefined>): ByteStream {
    let part: ByteStream | undefined;
    let hasEnded = false;
    const closePart = async (): Promise<void> => {
      const open = part;
      part = undefined;
      await open?.close();
    };
    const fill = async (into: Buffer): Promise<number> => {
      while (!hasEnded) {
        part ??= await nextPart();
        // The stream may have been closed meanwhile.
        hasEnded ||= part === undefined;
        const count = hasEnded ? 0 : await part!.readInto(into);
        if (count > 0) return count;
        await closePart();
      }
      return 0;
    };
    const close = (): Promise<void> => {
      hasEnded = true;
      return closePart();
    };
    return new ByteStream({ fill, next: chunker(fill), close });
  }

  /** Whether a `readInto` that nobody waits for ends when the stream is closed. */
  get mayReadAhead(): boolean {
    return this.byteSource.fill !== undefined;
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
      const chunk = await this.byteSource.next();
      if (!chunk) break;
      this.onArrival?.(chunk.length);
      parts.push(chunk);
      have += chunk.length;
    }
    this.held = parts.length > 1 ? Buffer.concat(parts) : (parts[0] ?? NOTHING);
    return this.held.subarray(0, length);
  }

  /** The same, with all later bytes that have already arrived. */
  async peekAtLeast(length: number): Promise<Buffer> {
    await this.peek(length);
    return this.held;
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

  /** All that is left, with no fresh memory: a chunk is overwritten once the next is asked for. */
  async *passingChunks(): AsyncGenerator<Buffer> {
    const buffers = [bufferForReads(PASSING_CHUNK), bufferForReads(PASSING_CHUNK)];
    for (let reading = this.readInto(buffers[0]!), count; (count = await reading) > 0; buffers.reverse()) {
      if (this.mayReadAhead) reading = inBackground(this.readInto(buffers[1]!));
      yield buffers[0]!.subarray(0, count);
      if (!this.mayReadAhead) reading = this.readInto(buffers[1]!);
    }
  }

  /** Reads some bytes into memory that the caller may use again. Gives their count, which is 0 at the end. */
  async readInto(into: Buffer): Promise<number> {
    if (this.held.length > 0 || !this.byteSource.fill) {
      await this.peek(1);
      return this.takeReady(Math.min(into.length, this.held.length))!.copy(into);
    }
    const count = await this.byteSource.fill(into);
    this.position += count;
    this.onArrival?.(count);
    return count;
  }

  async skip(length: number): Promise<void> {
    const end = this.position + length;
    this.takeReady(Math.min(length, this.held.length));
    if (end - this.position > LEAST_JUMP) this.position += this.byteSource.jump?.(end - this.position) ?? 0;
    for await (const chunk of this.chunks(end - this.position)) void chunk;
  }

  /** All that is left. `tooLarge` makes the error for more than `limit` bytes. */
  async readAll(limit: number, tooLarge: () => ComposefsError): Promise<Buffer> {
    if ((this.size ?? 0) - this.position > limit) throw tooLarge();
    // With its size known, a file is read straight into one buffer. It may have grown since.
    const known = Buffer.allocUnsafeSlow(Math.max(0, (this.size ?? 0) - this.position));
    let length = 0;
    for (let count = 1; count > 0 && length < known.length; length += count)
      count = await this.readInto(known.subarray(length));
    const rest = await this.read(limit + 1 - length);
    if (length + rest.length > limit) throw tooLarge();
    return length === 0 ? rest : rest.length === 0 ? known.subarray(0, length) : Buffer.concat([known, rest]);
  }

  close(): Promise<void> {
    return this.byteSource.close();
  }
}

/** Reads a file, or standard input for `-`. More than `limit` bytes is an error with that `code`. */
export async function readWholeFile(
  path: string,
  limit: number,
  code: ComposefsError['code'],
  run: RunOptions,
): Promise<Buffer> {
  const tooLarge = (): ComposefsError =>
    new ComposefsError(code, `it is larger than the limit of ${limit / 2 ** 20} MiB`);
  return closing(await ByteStream.open(path, run), (stream) => stream.readAll(limit, tooLarge));
}

export const openInput = async (input: string | GivenBytes, run: RunOptions): Promise<ByteStream> =>
  typeof input === 'string' ? ByteStream.open(input, run) : ByteStream.from(chunksOf(input, run));
