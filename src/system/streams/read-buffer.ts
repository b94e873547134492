// Lets a parser read a stream in place, from buffers that are used again.
import { viewOf } from '../../base/pool.js';
import { inBackground } from '../../base/run.js';
import type { ByteStream } from './byte-stream.js';
import { bufferForReads } from './descriptors.js';

/**
 * The most bytes that `need` can make contiguous. Each buffer starts with that much room for the rest of the one
 * before.
 */
export const MAX_SPAN = 1 << 19;

export interface ReadBufferOptions {
  /** The bytes that are read at once. */
  size: number;
  /** Read the next while these are used. A reader that skips most of its input does better without. */
  readsAhead: boolean;
  /** Gets each buffer as reading moves on from it. It is used again only when the promise is settled. */
  onLeave?: (buffer: Buffer) => Promise<unknown> | undefined;
  /** The most buffers that `onLeave` may hold at once. */
  mostLent?: number | undefined;
}

/** Moves over a stream in a few buffers that are used again and again, so that a reader copies and allocates nothing. */
export class ReadBuffer {
  data: Buffer = Buffer.alloc(0);
  view = viewOf(this.data);
  /** The bytes from `at` to `end` come next. A reader moves `at` on by itself. */
  at = 0;
  end = 0;
  /** The stream's position at `end`. */
  private reached = 0;
  private readonly free: Buffer[] = [];
  private readonly lent = new Set<Promise<unknown>>();
  private ahead: Promise<{ buffer: Buffer; count: number }> | undefined;
  private hasEnded = false;

  constructor(
    private readonly stream: ByteStream,
    private readonly options: ReadBufferOptions,
  ) {}

  get position(): number {
    return this.reached - (this.end - this.at);
  }

  has(length: number): boolean {
    return this.at + length <= this.end;
  }

  /** Gets the next `length` bytes into one run. False if the stream ends before. */
  async need(length: number): Promise<boolean> {
    while (!this.has(length) && !this.hasEnded) await this.advance();
    return this.has(length);
  }

  /** Skips `length` bytes, or fewer at the end of the stream. */
  async skip(length: number): Promise<void> {
    const target = this.position + length;
    if (!this.has(length) && !this.ahead) {
      const before = this.stream.position;
      await this.stream.skip(target - this.reached);
      this.reached += this.stream.position - before;
      this.at = this.end;
    }
    for await (const chunk of this.chunks(target - this.position)) void chunk;
  }

  /** Up to `length` bytes. Each chunk is valid until the next is asked for. */
  async *chunks(length = Infinity): AsyncGenerator<Buffer> {
    for (let left = length; left > 0 && (await this.need(1));) {
      const chunk = this.data.subarray(this.at, Math.min(this.end, this.at + left));
      this.at += chunk.length;
      left -= chunk.length;
      yield chunk;
    }
  }

  private async read(): Promise<{ buffer: Buffer; count: number }> {
    while (this.lent.size > (this.options.mostLent ?? 0)) await Promise.race(this.lent);
    const buffer = this.free.pop() ?? bufferForReads(MAX_SPAN + this.options.size);
    return { buffer, count: await this.stream.readInto(buffer.subarray(MAX_SPAN)) };
  }

  private async advance(): Promise<void> {
    const { data: left, options } = this;
    // The threads start on this buffer before the wait for the next, which may be long.
    const using = options.onLeave?.(left);
    const { buffer, count } = await (this.ahead ?? this.read());
    this.ahead = undefined;
    this.at = MAX_SPAN - left.copy(buffer, MAX_SPAN - (this.end - this.at), this.at, this.end);
    this.end = MAX_SPAN + count;
    this.view = viewOf((this.data = buffer));
    this.reached += count;
    this.hasEnded = count === 0;
    if (left.length > 0 && using) this.takeBack(left, using);
    else if (left.length > 0) this.free.push(left);
    if (count > 0 && options.readsAhead && this.stream.mayReadAhead) this.ahead = inBackground(this.read());
  }

  private takeBack(buffer: Buffer, using: Promise<unknown>): void {
    const back = Promise.allSettled([using]).then(() => {
      this.lent.delete(back);
      this.free.push(buffer);
    });
    this.lent.add(back);
  }
}
