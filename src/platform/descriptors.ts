import { lstatSync, read, readdirSync, readlinkSync, readSync, write, writeSync } from 'node:fs';
import { errnoOf, orNothing } from '../base/errors.js';
import { abortable, type RunOptions } from '../base/run.js';

type Transfer = (done: (error: Error | null, count: number) => void) => void;

/** A pipe that another process has made non-blocking answers EAGAIN, and Node cannot wait for it. */
async function patiently(transfer: Transfer, options: RunOptions): Promise<number> {
  for (let pause = 1; ; pause = Math.min(pause * 2, 50)) {
    try {
      const once = new Promise<number>((resolve, reject) => {
        transfer((error, count) => (error ? reject(error) : resolve(count)));
      });
      return await abortable(once, options);
    } catch (error) {
      if (errnoOf(error) !== 'EAGAIN') throw error;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }
}

/** Zero at the end. Without a position it reads on from where the descriptor stands. */
export function readSome(
  fd: number,
  into: Buffer,
  position: number | null,
  options: RunOptions,
): Promise<number> {
  return patiently((done) => read(fd, into, 0, into.length, position, done), options);
}

export async function writeAll(fd: number, data: Uint8Array, options: RunOptions = {}): Promise<void> {
  for (let at = 0; at < data.length;) {
    at += await patiently((done) => write(fd, data, at, data.length - at, null, done), options);
  }
}

/** For regular files. */
export function writeAllSync(fd: number, data: Uint8Array, position: number): void {
  for (let at = 0; at < data.length;) at += writeSync(fd, data, at, data.length - at, position + at);
}

/** For regular files. Fills `into`, unless the file ends first, and gives the count. */
export function readAllSync(fd: number, into: Buffer, position: number): number {
  let done = 0;
  for (let count = 1; count > 0 && done < into.length; done += count)
    count = readSync(fd, into, done, into.length - done, position + done);
  return done;
}

const ZEROS = Buffer.alloc(1 << 16);

/** For a new regular file: long runs of zeros become holes. The caller sets the file's length. */
export function writeSparse(fd: number, data: Buffer, position: number): void {
  for (let at = 0; at < data.length; at += ZEROS.length) {
    const part = data.subarray(at, at + ZEROS.length);
    if (!part.equals(ZEROS)) writeAllSync(fd, part, position + at);
  }
}

/** The first `size` bytes of a regular file, or fewer if it ends before. */
export function* readChunks(fd: number, size: number): Generator<Buffer> {
  for (let position = 0; position < size;) {
    const chunk = Buffer.allocUnsafe(Math.min(1 << 20, size - position));
    const count = readSync(fd, chunk, 0, chunk.length, position);
    if (count === 0) return;
    position += count;
    yield chunk.subarray(0, count);
  }
}

/** False for Node's own descriptors, which are event counters and pipes of which it holds both ends. */
export function wasInherited(fd: number): boolean {
  const describe = (number: number | string): string | undefined =>
    orNothing(() => readlinkSync(`/proc/self/fd/${number}`));
  const what = fd > 2 ? describe(fd) : undefined;
  if (!what?.startsWith('pipe:')) return !what?.startsWith('anon_inode:');
  const isReadEnd = (number: string): boolean =>
    describe(number) === what && (lstatSync(`/proc/self/fd/${number}`).mode & 0o400) !== 0;
  return !readdirSync('/proc/self/fd').some(isReadEnd);
}
