// Writes an output under a temporary name and renames it, so that a failure leaves no part of it.
import {
  constants,
  copyFileSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  lstatSync,
  open,
  openSync,
  readlinkSync,
  realpathSync,
  renameSync,
  unlinkSync,
  type Stats,
} from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { promisify } from 'node:util';
import { attempt, orNothing, succeeds } from '../../base/errors.js';
import { abortable, checkAborted, type RunOptions } from '../../base/run.js';
import { idInProc } from '../process/proc.js';
import { closeWhenIdle, flushAndClose, wasInherited, writeAll } from '../streams/descriptors.js';
import type { Sink } from '../streams/given-streams.js';
import { failure } from './folder.js';
import { Scratch, sweep } from './scratch.js';
import { WriteBehind } from './write-behind.js';

interface OutputPlace {
  path: string;
  existing?: Stats;
  /** Set where the path names an open descriptor. */
  descriptor?: { fd: number; isOurs: boolean };
}

/**
 * Finds what a write to a path would reach. It follows symlinks one by one, because those in /proc name a descriptor,
 * which must not be replaced.
 */
function findDestination(start: string): OutputPlace {
  if (start.endsWith('/')) throw failure('EISDIR');
  for (let path = start, hops = 0; hops < 40; hops++) {
    path = join(realpathSync.native(dirname(path)), basename(path));
    const [, pid, fd] = /^\/(?:dev|proc\/(\d+)(?:\/task\/\d+)?)\/fd\/(\d+)$/.exec(path) ?? [];
    const isOurs = !pid || pid === idInProc();
    if (fd && isOurs && !wasInherited(Number(fd))) throw failure('EBADF');
    if (fd) return { path, descriptor: { fd: Number(fd), isOurs } };
    const existing = lstatSync(path, { throwIfNoEntry: false });
    if (existing?.isDirectory()) throw failure('EISDIR');
    if (!existing?.isSymbolicLink()) return { path, existing };
    const target = readlinkSync(path);
    path = isAbsolute(target) ? target : `${dirname(path)}/${target}`;
  }
  throw failure('ELOOP');
}

/** Removes what killed runs have left beside an output. */
export function sweepBeside(path: string): void {
  const destination = orNothing(() => findDestination(path));
  if (destination && !destination.descriptor) sweep(dirname(destination.path));
}

/**
 * Fails early, before long work, where `path` can never be written. It also sweeps there, since the output may lie in
 * the directory that is about to be read.
 */
export function checkDestination(path: string | Sink): void {
  if (typeof path !== 'string' || path === '-') return;
  attempt('write', path, () => findDestination(path));
  sweepBeside(path);
}

/** Makes a directory durable, or a file that is no longer open. See fsync(2). */
export function flushPath(path: string): void {
  // A directory may be writable but not readable.
  const fd = orNothing(() => openSync(path, constants.O_RDONLY), ['EACCES']);
  if (fd !== undefined) flushAndClose(fd);
}

/** A file that appears whole or not at all. Devices, pipes, descriptor paths and `-` are written through. */
export class OutputFile {
  private constructor(
    private readonly name: string,
    private readonly run: RunOptions,
    private fd: number | undefined,
    private readonly ownsFd: boolean,
    private staged?: { scratch: Scratch; path: string; behind: WriteBehind },
    private readonly sink?: Sink,
  ) {}

  /** Runs `work`, and discards the file unless `work` has committed it. */
  static async with<T>(
    name: string | Sink,
    run: RunOptions,
    work: (file: OutputFile) => Promise<T>,
  ): Promise<T> {
    if (typeof name !== 'string')
      return work(new OutputFile('the stream', run, undefined, false, undefined, name));
    const file = await attempt('write', name, () => OutputFile.open(name, run));
    try {
      return await work(file);
    } finally {
      await file.staged?.behind.settle();
      orNothing(() => file.close());
      orNothing(() => file.staged && unlinkSync(file.staged.scratch.path));
      file.staged?.scratch.release();
    }
  }

  private static async open(name: string, run: RunOptions): Promise<OutputFile> {
    if (name === '-') return new OutputFile('standard output', run, 1, false);
    const { path, existing, descriptor } = findDestination(name);
    // Opening a socket by its path fails, and so can opening a pipe that another user made.
    if (descriptor?.isOurs && !fstatSync(descriptor.fd).isFile())
      return new OutputFile(name, run, descriptor.fd, false);
    if (descriptor || (existing && !existing.isFile())) {
      return new OutputFile(name, run, await abortable(promisify(open)(path, 'w'), run), true);
    }
    const scratch = new Scratch(dirname(path), { owner: existing?.uid });
    const fd = scratch.create((temporary) => openSync(temporary, 'wx+'));
    if (existing) {
      orNothing(() => fchownSync(fd, existing.uid, existing.gid));
      orNothing(() => fchmodSync(fd, existing.mode & 0o777));
    }
    return new OutputFile(name, run, fd, true, { scratch, path, behind: new WriteBehind(fd) });
  }

  /** Whether the data goes to a temporary file first, and is not written through. */
  get isStaged(): boolean {
    return this.staged !== undefined;
  }

  write(data: Uint8Array): Promise<void> {
    this.wrote(data.length);
    return this.sink?.write(data) ?? attempt('write', this.name, () => writeAll(this.fd!, data, this.run));
  }

  /** Counts bytes that the caller has written to the descriptor itself. */
  wrote(bytes: number): void {
    this.staged?.behind.note(bytes);
  }

  /** The descriptor of a staged file. */
  get descriptor(): number {
    return this.fd!;
  }

  /**
   * Finishes the output. `prepare` runs when the file is complete and closed, just before it gets its name.
   * `beforeCopy` runs if the destination cannot be replaced, before the data is copied into it instead.
   */
  commit(prepare?: (temporaryPath: string) => Promise<void>, beforeCopy?: () => void): Promise<void> {
    if (this.sink) return this.sink.end();
    return attempt('write', this.name, async () => {
      await this.staged?.behind.flush();
      this.close();
      if (!this.staged) return;
      const { scratch, path } = this.staged;
      const temporary = scratch.path;
      await prepare?.(temporary);
      checkAborted(this.run);
      // A file that is a mount point, as in a container, cannot be replaced.
      if (!succeeds(() => renameSync(temporary, path), ['EBUSY'])) {
        beforeCopy?.();
        copyFileSync(temporary, path);
        return flushPath(path);
      }
      this.staged = undefined;
      scratch.release();
      flushPath(dirname(path));
    });
  }

  private close(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined && this.ownsFd) closeWhenIdle(fd);
  }
}

export function writeWholeFile(
  path: string | Sink,
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  run: RunOptions,
): Promise<void> {
  return OutputFile.with(path, run, async (file) => {
    for await (const chunk of chunks) await file.write(chunk);
    await file.commit();
  });
}
