import {
  chmodSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  unlinkSync,
} from 'node:fs';
import { asBytes, type Bytes } from '../base/bytes.js';
import { errnoOf, orNothing } from '../base/errors.js';
import { writeAllSync } from '../platform/descriptors.js';
import { failure, type Folder } from '../platform/folder.js';
import { tryLock } from '../platform/lock.js';
import { uniqueName } from '../platform/output-file.js';
import { removeTree } from '../platform/remove-tree.js';

/** Threads that create files in one directory wait for each other. */
const FILES_PER_DIRECTORY = 256;

/** When the writer that owns a temporary name started, in milliseconds. Undefined for any other name. */
export function startOfTemporary(name: string): number | undefined {
  const time = /^\.cfs-tmp-(\d{1,15})-[\da-z]{8}$/.exec(name)?.[1];
  return time === undefined ? undefined : Number(time);
}

/** The umask must not keep others from reading a store. */
export function makeDirectory(path: string | Buffer): void {
  try {
    mkdirSync(path);
    chmodSync(path, 0o755);
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw error;
  }
}

export function openTemporary(store: Folder, name: string): number | undefined {
  const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
  return orNothing(() => openSync(store.at(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK), ['ENOENT']);
}

/** One writer's directory in the store, where objects wait for their names. Its lock tells gc that the writer lives. */
export class Staging {
  private count = 0;

  private constructor(
    private readonly store: Folder,
    private readonly name: string,
    private readonly fd: number,
  ) {}

  static create(store: Folder): Staging {
    // gc can take the directory for a stale one just before it is locked.
    for (let tries = 0; tries < 100; tries++) {
      const name = `.cfs-tmp-${uniqueName()}`;
      mkdirSync(store.at(name));
      orNothing(() => chmodSync(store.at(name), 0o755));
      const fd = openTemporary(store, name);
      if (fd === undefined) continue;
      if (tryLock(fd, 'shared') !== 'busy' && fstatSync(fd).nlink > 0) return new Staging(store, name, fd);
      closeSync(fd);
    }
    throw failure('EBUSY');
  }

  /** A path in the store at which no file has been. */
  nextPath(): Bytes {
    const directory = `${this.name}/${Math.floor(this.count / FILES_PER_DIRECTORY)}`;
    if (this.count % FILES_PER_DIRECTORY === 0) makeDirectory(this.store.at(directory));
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
