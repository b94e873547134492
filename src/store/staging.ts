import {
  chmodSync,
  closeSync,
  fchmodSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  readdirSync,
  unlinkSync,
} from 'node:fs';
import { asBytes, type Bytes } from '../base/bytes.js';
import { errnoOf, orNothing } from '../base/errors.js';
import { writeAllSync } from '../platform/descriptors.js';
import { failure, type Folder } from '../platform/folder.js';
import { tryLock } from '../platform/lock.js';
import { uniqueName } from '../platform/output-file.js';
import { removeTree } from '../platform/remove-tree.js';
import { openTemporary, recordOwner, writerState } from './owner.js';

/** Threads that create files in one directory wait for each other. */
const FILES_PER_DIRECTORY = 256;

/** When the writer that owns a temporary name started, in milliseconds. Undefined for any other name. */
export function startOfTemporary(name: string): number | undefined {
  const time = /^\.cfs-tmp-(\d{1,15})-[\da-z]{8}$/.exec(name)?.[1];
  return time === undefined ? undefined : Number(time);
}

/** The umask must not keep others from reading a store. */
export function makeDirectory(path: string | Buffer, mode = 0o755): void {
  try {
    mkdirSync(path, mode);
    chmodSync(path, mode);
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw error;
  }
}

export function temporariesIn(store: Folder): string[] {
  return readdirSync(store.at(''), 'latin1').filter((name) => startOfTemporary(name) !== undefined);
}

/** What a killed writer has left may be just the room that the next one needs. */
export function removeAbandoned(store: Folder): void {
  for (const name of orNothing(() => temporariesIn(store)) ?? []) {
    if (writerState(store, name) === 'dead') orNothing(() => removeTree(store, name));
  }
}

/** One writer's directory in the store, where objects wait for their names. */
export class Staging {
  private count = 0;

  private constructor(
    private readonly store: Folder,
    private readonly name: string,
    private readonly fd: number,
    /** Without a lock, a gc in another container cannot tell that we run. */
    readonly isLocked: boolean,
  ) {}

  static create(store: Folder): Staging {
    // gc can take the directory for a stale one just before it is locked.
    for (let tries = 0; tries < 100; tries++) {
      const name = `.cfs-tmp-${uniqueName()}`;
      mkdirSync(store.at(name));
      orNothing(() => chmodSync(store.at(name), 0o755));
      const fd = openTemporary(store, name);
      if (fd === undefined) continue;
      const lock = tryLock(fd, 'shared');
      const staging = new Staging(store, name, fd, lock === 'taken');
      try {
        if (lock !== 'busy') {
          recordOwner(store, name, staging.isLocked);
          return staging;
        }
      } catch (error) {
        if (errnoOf(error) !== 'ENOENT') {
          staging.remove();
          throw error;
        }
      }
      staging.remove();
    }
    throw failure('EBUSY');
  }

  /** A path in the store at which no file has been. */
  nextPath(): Bytes {
    const directory = `${this.name}/${Math.floor(this.count / FILES_PER_DIRECTORY)}`;
    if (this.count % FILES_PER_DIRECTORY === 0) makeDirectory(this.store.at(directory), 0o700);
    return asBytes(`${directory}/${this.count++}`);
  }

  remove(): void {
    // What cannot be removed now is gc's to remove later.
    orNothing(() => removeTree(this.store, this.name));
    closeSync(this.fd);
  }
}

/** A file in a staging directory that is written from start to end. */
export class StagedFile {
  size = 0;
  private fd: number | undefined;
  private endsInHole = false;

  constructor(
    private readonly store: Folder,
    readonly path: Bytes,
  ) {
    this.fd = openSync(store.at(path), 'wx', 0o644);
    orNothing(() => fchmodSync(this.fd!, 0o644));
  }

  /** A number is a hole of that length. */
  write(data: Buffer | number): void {
    this.endsInHole = typeof data === 'number';
    if (typeof data !== 'number') writeAllSync(this.fd!, data, this.size);
    this.size += typeof data === 'number' ? data : data.length;
  }

  close(): void {
    const { fd } = this;
    if (fd === undefined) return;
    this.fd = undefined;
    try {
      if (this.endsInHole) ftruncateSync(fd, this.size);
    } finally {
      closeSync(fd);
    }
  }

  discard(): void {
    orNothing(() => this.close());
    orNothing(() => unlinkSync(this.store.at(this.path)));
  }
}
