// The cache's file as it was at one moment. A writer replaces the file whole, so an open one never changes.
import { closeSync, constants, fstatSync, openSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt, ioError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { tryLock } from '../../system/files/lock.js';
import { readAllSync } from '../../system/streams/descriptors.js';
import { readIndex, type PlacedSection } from './format.js';

const COPY_STEP = 4 << 20;
const LOCK_POLL_MS = 10;
/** A writer that holds the lock for longer has probably been stopped. To go on can only lose what it adds. */
const LOCK_POLLS = 500;

/** NFS locks only a file that is open for writing. One that we may not write can still be replaced. */
function openToLock(path: string): number {
  const { O_CREAT, O_NONBLOCK, O_RDONLY, O_RDWR } = constants;
  // In a sticky directory, O_CREAT may be refused for a file of another user that is there already.
  return (
    orNothing(() => openSync(path, O_RDWR | O_NONBLOCK)) ??
    orNothing(() => openSync(path, O_RDONLY | O_NONBLOCK), ['ENOENT']) ??
    openSync(path, O_RDWR | O_NONBLOCK | O_CREAT)
  );
}

export class Snapshot {
  readonly sections = new Map<string, PlacedSection>();
  /** Why the sections cannot be read, if they cannot. `foreign` is a file that never was a cache. */
  readonly fault: string | undefined;
  /** False for a device or a pipe, such as /dev/null, which can remember nothing. */
  readonly isFile: boolean;

  private constructor(
    private readonly path: string,
    private readonly fd: number,
  ) {
    const stats = attempt('read', path, () => fstatSync(fd));
    if (stats.isDirectory()) throw ioError('read', showText(path), 'EISDIR');
    this.isFile = stats.isFile();
    const index = readIndex(this.isFile ? stats.size : 0, (offset, length) => this.read(offset, length));
    if (typeof index === 'string') this.fault = index;
    else for (const section of index) this.sections.set(section.key, section);
  }

  private static of(path: string, fd: number): Snapshot {
    try {
      return new Snapshot(path, fd);
    } catch (error) {
      closeSync(fd);
      throw error;
    }
  }

  /** Undefined if there is no such file. */
  static open(path: string): Snapshot | undefined {
    const flags = constants.O_RDONLY | constants.O_NONBLOCK;
    const fd = attempt('read', path, () => orNothing(() => openSync(path, flags), ['ENOENT']));
    return fd === undefined ? undefined : Snapshot.of(path, fd);
  }

  /** The file as it is now, which no other writer replaces until this is closed. An absent one is made, empty. */
  static async locked(path: string): Promise<Snapshot> {
    for (let polls = 0; ; polls++) {
      const fd = attempt('write', path, () => openToLock(path));
      const isFree = tryLock(fd, 'exclusive') !== 'busy';
      const isCurrent = orNothing(() => statSync(path).ino === fstatSync(fd).ino);
      if ((isFree && isCurrent) || polls === LOCK_POLLS) return Snapshot.of(path, fd);
      closeSync(fd);
      await sleep(LOCK_POLL_MS);
    }
  }

  /** Fewer bytes where the file ends first. */
  read(offset: number, length: number): Buffer {
    const data = Buffer.allocUnsafeSlow(length);
    const count = attempt('read', this.path, () => readAllSync(this.fd, data, offset));
    return data.subarray(0, count);
  }

  /** A section in pieces, each of which is overwritten by the next. Its checksum shows later if bytes were missing. */
  *piecesOf({ offset, size }: PlacedSection, scratch: Buffer): Generator<Buffer> {
    for (let done = 0; done < size; done += scratch.length) {
      const piece = scratch.subarray(0, Math.min(scratch.length, size - done));
      const count = attempt('read', this.path, () => readAllSync(this.fd, piece, offset + done));
      yield piece.fill(0, count);
    }
  }

  close(): void {
    closeSync(this.fd);
  }
}

export const newScratch = (): Buffer => Buffer.allocUnsafeSlow(COPY_STEP);
