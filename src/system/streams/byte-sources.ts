// Where the bytes of a `ByteStream` come from: a file, a pipe or an iterator.
import { closeSync } from 'node:fs';
import { attempt, ioError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { checkAborted, inBackground, type RunOptions } from '../../base/run.js';
import { addon, failureName } from '../process/addon.js';
import { bufferForReads, closeWhenIdle, readSome } from './descriptors.js';

const CHUNK = 1 << 20;
/** The size of the first read, which is enough to tell what a file is. */
const FIRST_CHUNK = 1 << 16;
/** After so long without more, what has arrived is handed on. */
const PAUSE_MS = 20;

/** What a `ByteStream` reads from. */
export interface ByteSource {
  /** The next chunk, or undefined at the end. */
  next(): Promise<Buffer | undefined>;
  /** Moves on without reading, where that is possible, and says how far it went. */
  jump?(length: number): number;
  /** Reads straight into a buffer, and gives the count. It is absent where a read cannot be called off. */
  fill?: (into: Buffer) => Promise<number>;
  close(): Promise<void>;
}

/**
 * Makes `next` out of `fill`. Its chunks are in fresh memory, and a short read leaves the rest of its buffer to the
 * next.
 */
export function chunker(fill: (into: Buffer) => Promise<number>): ByteSource['next'] {
  let spare = Buffer.allocUnsafe(FIRST_CHUNK);
  return async () => {
    const into = spare.length < FIRST_CHUNK ? bufferForReads(CHUNK) : spare;
    const count = await fill(into);
    spare = into.subarray(count);
    return count > 0 ? into.subarray(0, count) : undefined;
  };
}

/**
 * Reads a regular file by position. A borrowed descriptor stays open. With no `end`, it reads on if the file has
 * grown.
 */
export function fileByteSource(
  fd: number,
  name: string,
  size: number,
  run: RunOptions,
  { isBorrowed = false, start = 0, end = Infinity } = {},
): ByteSource {
  let position = start;
  let reading: Promise<unknown> | undefined;
  const fill = async (into: Buffer): Promise<number> => {
    checkAborted(run);
    if (position >= end) return 0;
    const room = into.subarray(0, end - position);
    const read = attempt('read', name, () => readSome(fd, room, position, {}));
    reading = read;
    const count = await read;
    position += count;
    return count;
  };
  return {
    fill,
    next: chunker(fill),
    jump(length) {
      const moved = Math.max(0, Math.min(length, start + size - position));
      position += moved;
      return moved;
    },
    async close() {
      await Promise.allSettled([reading]);
      if (!isBorrowed) closeSync(fd);
    },
  };
}

/** Reads anything that can only be read in order. The addon gathers a pipe's small reads, and can be called off. */
export function pipeByteSource(fd: number, name: string, run: RunOptions): ByteSource {
  const native = addon();
  const cancelled = new Uint8Array(1);
  const cancel = (): unknown => cancelled.fill(1);
  run.signal?.addEventListener('abort', cancel);
  let reading: Promise<unknown> | undefined;
  const fill = async (memory: Buffer): Promise<number> => {
    checkAborted(run);
    const request = {
      root: fd,
      memory,
      cancelled,
      threads: 1,
      errors: new Int32Array(1),
      numbers: new Float64Array(1),
    };
    await (reading = native!.batch('fill', request));
    checkAborted(run);
    if (request.errors[0] !== 0) throw ioError('read', showText(name), failureName(request.errors[0]!));
    return request.numbers[0]!;
  };
  return {
    fill: native ? fill : undefined,
    next: chunker(native ? fill : (into) => attempt('read', name, () => readSome(fd, into, null, run))),
    async close() {
      run.signal?.removeEventListener('abort', cancel);
      cancel();
      await Promise.allSettled([reading]);
      if (fd !== 0) closeWhenIdle(fd);
    },
  };
}

/** Reads the chunks of an iterator. Its `fill` joins those that arrive close together. */
export function iteratorByteSource(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): ByteSource {
  const iterator =
    Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
  let coming: Promise<Buffer | undefined> | undefined;
  let isClosed = false;
  const peek = (): Promise<Buffer | undefined> =>
    (coming ??= inBackground((async () => (await iterator.next()).value as Buffer | undefined)()));
  const next = (): Promise<Buffer | undefined> => peek().finally(() => (coming = undefined));

  /** Whether another chunk arrives within `PAUSE_MS`. A failure waits until what came before it has been handed on. */
  const comesSoon = (): Promise<boolean> =>
    new Promise((resolve) => {
      const timer = setTimeout(resolve, PAUSE_MS, false);
      void peek()
        .then(Boolean, () => false)
        .then(resolve)
        .finally(() => clearTimeout(timer));
    });

  return {
    next,
    async fill(into) {
      let count = 0;
      while (count < into.length && !isClosed && (count === 0 || (await comesSoon()))) {
        const chunk = await next();
        if (!chunk) break;
        const taken = chunk.copy(into, count);
        if (taken < chunk.length) coming = Promise.resolve(chunk.subarray(taken));
        count += taken;
      }
      return count;
    },
    async close() {
      isClosed = true;
      // A generator returns only after its present step, which may wait for a pipe for ever.
      const returned = inBackground(Promise.resolve(iterator.return?.()));
      if (!coming) await returned;
    },
  };
}
