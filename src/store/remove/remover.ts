// Removes objects and temporary files from a store that writers may be using.
import { lstatSync, renameSync, rmdirSync, unlinkSync } from 'node:fs';
import { toText } from '../../base/bytes.js';
import { attempt, errnoOf, orNothing, succeeds } from '../../base/errors.js';
import { breathe, meter, type RunOptions } from '../../base/run.js';
import type { Folder } from '../../system/files/folder.js';
import { lowestHeldByte } from '../../system/files/lock.js';
import { FIRST_SCRATCH_BYTE } from '../../system/files/scratch.js';
import { fileIdentity, stampOf } from '../../system/engine/stamp.js';
import { currentMtime, isLocal } from '../../system/files/volume.js';
import {
  closeAsides,
  GONE,
  newAsideName,
  openAside,
  putBack,
  REMOVING_BYTE,
  whileWritersWait,
} from '../sharing/aside.js';
import type { StoredObject, StoreFile } from '../inventory.js';
import { removeTemporary, sizeOfTemporary, temporariesIn, type Temporary } from '../sharing/temporaries.js';

/** A writer that is not known to run or to be dead is given up after this long without a sign. */
const SILENCE_MS = 3600_000;
/** A writer that only adds holds each new object for this long, so that the reader who asked for it can open it. */
const JUST_ADDED_MS = 1000;

/**
 * How far a file's time may lag, in milliseconds. It comes from a coarser clock than ours, and some filesystems round
 * it down to one or two seconds.
 */
const lagOf = (hasWholeSeconds: boolean): number => (hasWholeSeconds ? 2020 : 20);

type FileTime = Pick<StoreFile, 'mtimeMs' | 'hasWholeSeconds'>;

const lastSignOf = ({ lastSign }: Temporary): FileTime => ({
  mtimeMs: lastSign,
  hasWholeSeconds: lastSign % 1000 === 0,
});

const removing = <T>(store: Folder, path: string, calls: () => T): T =>
  attempt('remove', `${store.path}/${toText(path)}`, calls);

/** Unlinks a file of the inventory. False if it has gone, or if another file has taken its place since. */
export function removeListed(store: Folder, { path, identity }: StoreFile): boolean {
  const remove = (): boolean => {
    const isSame = fileIdentity(stampOf(lstatSync(store.at(path), { bigint: true }))) === identity;
    if (isSame) unlinkSync(store.at(path));
    return isSame;
  };
  return removing(store, path, () => orNothing(remove, GONE)) ?? false;
}

/** Removes objects beside running writers. A writer marks an object, by setting its mtime, and then relies on it. */
export class Remover {
  /** Objects that were marked from this time on are kept. */
  private since: number;
  /** Our clock or the filesystem's at the start, whichever is behind. */
  private readonly now: number;
  private aside: string | undefined;
  /** Whether a writer that relies on objects has been seen to run. */
  private hasSeenHolder = false;

  /**
   * Make the remover before the images are read, so that a build that ends meanwhile is covered. An object that is
   * dated in the future stays, because its age is unknown, unless `takesPostdated` is set and no writer may rely on it.
   */
  constructor(
    private readonly store: Folder,
    private readonly minAgeMs: number,
    private readonly dryRun: boolean,
    private readonly options: { takesPostdated?: boolean } = {},
  ) {
    this.now = Date.now();
    if (!dryRun) {
      closeAsides(store);
      this.aside = openAside(store);
      const { aside } = this;
      if (aside)
        this.now = Math.min(this.now, orNothing(() => lstatSync(store.at(aside)).mtimeMs) ?? Infinity);
      this.closeAside();
    }
    this.since = this.now - minAgeMs;
    this.heedWriters();
  }

  /**
   * Removes the objects in order, but for those that are young or that a writer may need. Gives those that went.
   * `mayGo` is asked at the last moment.
   */
  async removeObjects(
    objects: readonly StoredObject[],
    run: RunOptions,
    mayGo: (object: StoredObject) => boolean = () => true,
  ): Promise<StoredObject[]> {
    const advance = meter(run, 'remove', 'entries', objects.length);
    const other = this.store.reopen();
    const removed = [];
    try {
      for (const [index, object] of objects.entries()) {
        if (index % 256 === 0) await breathe(run).then(() => this.heedWriters());
        const isGone = (): boolean =>
          this.dryRun || removing(other, object.path, () => this.remove(object, other));
        if (this.isUnneeded(object) && mayGo(object) && isGone()) removed.push(object);
        advance(1);
      }
      return removed;
    } finally {
      other.close();
      this.closeAside();
    }
  }

  /** Removes what writers have abandoned, but for the names in `kept`. Gives the bytes of each. */
  removeTemporaries(kept: ReadonlySet<string>): number[] {
    const { store } = this;
    const isStale = (temporary: Temporary): boolean =>
      temporary.state === 'file' ? this.isOld(lastSignOf(temporary)) : this.isAbandoned(temporary);
    return this.temporaries()
      .filter((temporary) => !kept.has(temporary.name) && isStale(temporary))
      .map((temporary) => {
        const bytes = sizeOfTemporary(store, temporary.name);
        if (!this.dryRun) removing(store, temporary.name, () => removeTemporary(store, temporary));
        return bytes;
      });
  }

  /** Whether, by its time, no writer relies on the object. */
  isUnneeded(object: StoredObject): boolean {
    return this.isOld(object) || (this.takesAsPostdated(object) && !this.hasSeenHolder);
  }

  private isOld({ mtimeMs, hasWholeSeconds }: FileTime): boolean {
    return mtimeMs + lagOf(hasWholeSeconds) < this.since;
  }

  private takesAsPostdated({ mtimeMs, hasWholeSeconds }: FileTime): boolean {
    return this.options.takesPostdated === true && mtimeMs - lagOf(hasWholeSeconds) > Date.now();
  }

  private temporaries(): Temporary[] {
    return attempt('read', this.store.path, () => temporariesIn(this.store));
  }

  private isAbandoned(temporary: Temporary): boolean {
    if (temporary.state !== 'unknown') return temporary.state !== 'running';
    // A local filesystem dates each sign by our clock, so one from the future was given before that was set back.
    if (this.takesAsPostdated(lastSignOf(temporary)) && isLocal(this.store)) return true;
    return temporary.lastSign < this.now - Math.max(SILENCE_MS, this.minAgeMs);
  }

  /** Moves `since` back to the oldest time from which a writer that may still run holds objects. */
  private heedWriters(): void {
    const end = FIRST_SCRATCH_BYTE;
    let oldest = lowestHeldByte(this.store.fd, REMOVING_BYTE + 1, end);
    for (const { since, onlyAdds } of this.temporaries().filter((one) => !this.isAbandoned(one))) {
      if (onlyAdds) this.since = Math.min(this.since, Math.max(since, this.now - JUST_ADDED_MS));
      else oldest = Math.min(oldest, since);
    }
    this.since = Math.min(this.since, oldest);
    this.hasSeenHolder ||= oldest < end;
  }

  private closeAside(): void {
    const { store, aside } = this;
    this.aside = undefined;
    // After an error it may still hold an object.
    if (aside && !succeeds(() => rmdirSync(store.at(aside)))) closeAsides(store, [aside]);
  }

  private remove(object: StoredObject, other: Folder): boolean {
    const { store } = this;
    for (let tries = 0; tries < 100; tries++) {
      if (!this.aside) {
        other.forget();
        this.aside = openAside(store);
        this.heedWriters();
      }
      if (!this.aside) break;
      const outcome = this.removeThrough(`${this.aside}/${object.digest}`, object, other);
      if (typeof outcome === 'boolean') return outcome;
      this.closeAside();
      if (outcome === 'no-room') break;
    }

    return whileWritersWait(store, () => {
      const outcome = this.removeThrough(newAsideName(object.digest), object, other);
      // A full btrfs or XFS has no room even for a rename.
      return outcome === 'no-room' ? this.unlinkIfUnmarked(store, object.path, object) : outcome === true;
    });
  }

  /** Says whether the object was removed, or why it could not be moved to `moved`. */
  private removeThrough(moved: string, object: StoredObject, other: Folder): boolean | 'gone' | 'no-room' {
    const { store } = this;
    if (!this.isUnmarked(store, object.path, object)) return false;
    try {
      renameSync(store.at(object.path), other.at(moved));
    } catch (error) {
      if (GONE.includes(errnoOf(error))) return 'gone';
      if (['ENOSPC', 'EDQUOT'].includes(errnoOf(error))) return 'no-room';
      throw error;
    }
    if (this.unlinkIfUnmarked(other, moved, object)) return true;
    orNothing(() => putBack(store, other, moved, object.digest), GONE);
    return false;
  }

  private unlinkIfUnmarked(folder: Folder, path: string, object: StoredObject): boolean {
    return this.isUnmarked(folder, path, object) && succeeds(() => unlinkSync(folder.at(path)), GONE);
  }

  /** Whether no writer has marked the object. A writer's clock may be far behind, so any change of the time counts. */
  private isUnmarked(folder: Folder, path: string, object: StoredObject): boolean {
    return this.isUnneeded(object) && orNothing(() => currentMtime(folder, path), GONE) === object.mtimeMs;
  }
}
