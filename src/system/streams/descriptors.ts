// Reads and writes on file descriptors, coping with short counts and non-blocking pipes.
import {
  closeSync,
  fsyncSync,
  lstatSync,
  read,
  readdirSync,
  readlinkSync,
  readSync,
  write,
  writeSync,
} from 'node:fs';
import { errnoOf, orNothing } from '../../base/errors.js';
import { upsert } from '../../base/lists.js';
import { abortable, type RunOptions } from '../../base/run.js';

type Transfer = (done: (error: Error | null, count: number) => void) => void;

/**
 * Memory, not cleared, for the kernel to read a file into. A large allocation starts 16 bytes into a page, and AMD's
 * Zen 3 copies four times as slowly from the start of a page to such a place. So this starts 64 bytes into it.
 */
export const bufferForReads = (size: number): Buffer<ArrayBuffer> =>
  Buffer.allocUnsafe(size + 48).subarray(48);

/** The descriptors with reads or writes under way. After an abort or an error, nobody may be waiting for those. */
const inUse = new Map<number, { transfers: number; isToClose: boolean }>();

/** Closes a descriptor once its transfers have ended. One that still waits would go to the next file with its number. */
export function closeWhenIdle(fd: number): void {
  const use = inUse.get(fd);
  if (use) use.isToClose = true;
  else closeSync(fd);
}

/**
 * Repeats a read or write while it answers EAGAIN. A pipe does so if another process has made it non-blocking, and
 * Node cannot wait for it.
 */
async function retryUntilReady(fd: number, transfer: Transfer, run: RunOptions): Promise<number> {
  const use = upsert(inUse, fd, () => ({ transfers: 0, isToClose: false }));
  use.transfers++;
  try {
    for (let pause = 1; ; pause = Math.min(pause * 2, 50)) {
      const [error, count] = await new Promise<[Error | null, number]>((resolve) =>
        transfer((...outcome) => resolve(outcome)),
      );
      if (!error) return count;
      if (errnoOf(error) !== 'EAGAIN' || use.isToClose || run.signal?.aborted) throw error;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  } finally {
    if (--use.transfers === 0) inUse.delete(fd);
    if (use.transfers === 0 && use.isToClose) orNothing(() => closeSync(fd));
  }
}

/**
 * Reads once and gives the count, which is zero at the end. Without a position it reads on from where the descriptor
 * stands.
 */
export function readSome(
  fd: number,
  into: Buffer,
  position: number | null,
  run: RunOptions,
): Promise<number> {
  return abortable(
    retryUntilReady(fd, (done) => read(fd, into, 0, into.length, position, done), run),
    run,
  );
}

export async function writeAll(fd: number, data: Uint8Array, run: RunOptions = {}): Promise<void> {
  for (let at = 0; at < data.length;) {
    const transfer: Transfer = (done) => write(fd, data, at, data.length - at, null, done);
    at += await abortable(retryUntilReady(fd, transfer, run), run);
  }
}

/** Runs synchronous `work`, and then closes the descriptor. */
export function withDescriptor<T>(fd: number, work: (fd: number) => T): T {
  try {
    return work(fd);
  } finally {
    closeSync(fd);
  }
}

/** Makes a file or a directory durable, where its filesystem can, and closes the descriptor. See fsync(2). */
export const flushAndClose = (fd: number): void =>
  orNothing(() => withDescriptor(fd, fsyncSync), ['EINVAL', 'ENOTSUP']);

/** Writes all of `data` at a position in a regular file. */
export function writeAllSync(fd: number, data: Uint8Array, position: number): void {
  for (let at = 0; at < data.length;) at += writeSync(fd, data, at, data.length - at, position + at);
}

/** Fills `into` from a regular file, unless that ends first, and gives the count. */
export function readAllSync(fd: number, into: Buffer, position: number): number {
  let done = 0;
  for (let count = 1; count > 0 && done < into.length; done += count)
    count = readSync(fd, into, done, into.length - done, position + done);
  return done;
}

const ZEROS = Buffer.alloc(1 << 16);

/** Writes to a new regular file, leaving holes for long runs of zeros. The caller sets the file's length. */
export function writeSparse(fd: number, data: Buffer, position: number): void {
  for (let at = 0; at < data.length; at += ZEROS.length) {
    const part = data.subarray(at, at + ZEROS.length);
    if (!part.equals(ZEROS)) writeAllSync(fd, part, position + at);
  }
}

/** The bytes of a regular file from `start` up to `end`, or fewer if it ends before. */
export function* readChunks(fd: number, end: number, start = 0): Generator<Buffer> {
  for (let position = start; position < end;) {
    const chunk = bufferForReads(Math.min(1 << 20, end - position));
    const count = readSync(fd, chunk, 0, chunk.length, position);
    if (count === 0) return;
    position += count;
    yield chunk.subarray(0, count);
  }
}

/**
 * Whether a descriptor came from the parent process. Node's own are event counters, and pipes of which it holds both
 * ends.
 */
export function wasInherited(fd: number): boolean {
  const describe = (number: number | string): string | undefined =>
    orNothing(() => readlinkSync(`/proc/self/fd/${number}`));
  const what = fd > 2 ? describe(fd) : undefined;
  if (!what?.startsWith('pipe:')) return !what?.startsWith('anon_inode:');
  const isReadEnd = (number: string): boolean =>
    describe(number) === what && (lstatSync(`/proc/self/fd/${number}`).mode & 0o400) !== 0;
  return !readdirSync('/proc/self/fd').some(isReadEnd);
}
