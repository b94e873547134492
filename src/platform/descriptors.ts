import { read, readSync, write, writeSync } from 'node:fs';
import { errnoOf } from '../base/errors.js';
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
