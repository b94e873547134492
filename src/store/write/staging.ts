// The temporary directory in which a writer makes objects before they get their names.
import {
  chmodSync,
  closeSync,
  existsSync,
  fchmodSync,
  fstatSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  rmdirSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { asBytes, type Bytes } from '../../base/bytes.js';
import { errnoOf, orNothing } from '../../base/errors.js';
import type { Steps } from '../../base/steps.js';
import { failure, type Folder } from '../../system/files/folder.js';
import { holdByte, tryLock } from '../../system/files/lock.js';
import { flushPath } from '../../system/files/output-file.js';
import { uniqueName } from '../../system/files/scratch.js';
import { GONE, REMOVING_BYTE } from '../sharing/aside.js';
import { ownerName } from '../sharing/owner.js';
import { HOLDS_ALL, ONLY_ADDS, removeDead, removeTemporary } from '../sharing/temporaries.js';

/** Files are spread over directories, because threads that create files in one wait for each other. */
const FILES_PER_DIRECTORY = 256;
const HEARTBEAT_MS = 60_000;

/** Makes a directory, if it is missing, with exactly this mode: the umask must not keep others from reading a store. */
export function makeDirectory(path: string | Buffer, mode = 0o755): void {
  try {
    mkdirSync(path, mode);
    chmodSync(path, mode);
  } catch (error) {
    if (errnoOf(error) !== 'EEXIST') throw error;
  }
}

/**
 * One writer's directory in the store. Objects wait there for their names, and it tells removers since when the
 * writer runs. On a full or read-only disk, a lock on the byte of the store that has that time for its number does so.
 */
export class Staging {
  private since = Date.now();
  private holdsAll = false;
  private count = 0;
  private made: { name: string; directory: number; owner: number } | undefined;
  /**
   * Touches the owner file, for removers that cannot see our locks or our process. The filesystem's own clock sets
   * the time.
   */
  private readonly heartbeat = setInterval(
    () => orNothing(() => this.made && ftruncateSync(this.made.owner)),
    HEARTBEAT_MS,
  ).unref();

  constructor(
    private readonly store: Folder,
    private readonly onlyAdds: boolean,
  ) {
    if (!onlyAdds) holdByte(store.fd, this.since);
    removeDead(store);
    this.renew();
  }

  /**
   * Whether there is no directory. Then removers on another machine, or without the addon, do not see what this
   * writer relies on.
   */
  get mayBeUnseen(): boolean {
    return !this.made;
  }

  /** Whether the directory has been made, and nobody has removed it. */
  get isThere(): boolean {
    return this.made !== undefined && existsSync(this.store.at(this.made.name));
  }

  /** Makes the directory if that could not be done before, or if a remover has given this writer up. Says if so. */
  renew(): boolean {
    if (this.isThere) return false;
    this.release();
    // A store that cannot be written will do if it has everything.
    orNothing(() => this.directory());
    return true;
  }

  /** Keeps removers from every object. A writer needs this when it relies on one that it may not mark. */
  holdAll(): void {
    if (this.holdsAll || this.onlyAdds) return;
    this.holdsAll = true;
    holdByte(this.store.fd, REMOVING_BYTE + 1);
    this.announceHold();
  }

  /** A path in the store at which no file has been. */
  nextPath(): Bytes {
    const directory = `${this.directory()}/${Math.floor(this.count / FILES_PER_DIRECTORY)}`;
    if (this.count % FILES_PER_DIRECTORY === 0) makeDirectory(this.store.at(directory), 0o700);
    return asBytes(`${directory}/${this.count++}`);
  }

  /** Removes the directories that have filled up and been emptied, which leaves little for `remove`. */
  *tidy(): Steps {
    for (let number = 0; this.made && number < Math.floor(this.count / FILES_PER_DIRECTORY); number++)
      yield orNothing(() => rmdirSync(this.store.at(`${this.made!.name}/${number}`)));
  }

  remove(): void {
    clearInterval(this.heartbeat);
    this.release();
  }

  private release(): void {
    if (!this.made) return;
    const { name, directory, owner } = this.made;
    this.made = undefined;
    this.count = 0;
    // NFS keeps an open file under another name, and its directory with it.
    orNothing(() => closeSync(owner));
    // What cannot be removed now is gc's to remove later.
    orNothing(() => removeTemporary(this.store, { name, state: 'dead' }));
    closeSync(directory);
  }

  /** Tells removers if this writer holds more objects than those marked since its start, or fewer. */
  private announceHold(): void {
    const { made, store } = this;
    const sign = this.holdsAll ? HOLDS_ALL : this.onlyAdds && ONLY_ADDS;
    if (made && sign) orNothing(() => closeSync(openSync(store.at(`${made.name}/${sign}`), 'wx')));
  }

  private directory(): string {
    // Another process may remove the directory before it has an owner.
    for (let tries = 0; !this.made && tries < 100; tries++) this.tryToMake();
    if (!this.made) throw failure('EBUSY');
    return this.made.name;
  }

  private tryToMake(): void {
    const { store } = this;
    const name = `.cfs-tmp-${uniqueName()}`;
    mkdirSync(store.at(name));
    let directory: number | undefined;
    try {
      directory = openSync(store.at(name), 'r');
      orNothing(() => fchmodSync(directory!, 0o755));
      const isLocked = tryLock(directory, 'shared') === 'taken';
      this.since = Math.max(0, Math.min(this.since, Math.floor(fstatSync(directory).mtimeMs)));
      const owner = openSync(
        store.at(`${name}/${ownerName(this.since, isLocked ? directory : undefined)}`),
        'wx',
      );
      orNothing(() => fchmodSync(owner, 0o644));
      tryLock(owner, 'exclusive');
      this.made = { name, directory, owner };
      this.announceHold();
    } catch (error) {
      if (directory !== undefined) closeSync(directory);
      store.forget();
      orNothing(() => rmdirSync(store.at(name)));
      if (!GONE.includes(errnoOf(error))) throw error;
    }
  }
}

/** Makes a directory and its parents, durably. */
export function makeDirectories(path: string): void {
  if (existsSync(path)) return;
  makeDirectories(dirname(path));
  makeDirectory(path);
  flushPath(dirname(path));
}
