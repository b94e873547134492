// Temporary files and directories whose names say who made them, so that the next run removes what a killed one left.
import { fstatSync, lstatSync, mkdirSync, readdirSync } from 'node:fs';
import { uptime } from 'node:os';
import { basename, join } from 'node:path';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { addon, systemCall } from '../process/addon.js';
import { Folder } from './folder.js';
import { holdByte, lowestHeldByte } from './lock.js';
import {
  bootId,
  IDENTITY,
  ownIdentity,
  processState,
  UNKNOWN,
  type ProcessState,
} from '../process/process-identity.js';
import { removeTree } from './remove-tree.js';
import { isLocal } from './volume.js';

/** A scratch file's maker locks a byte of its directory, from this one up. The lower ones are a store's. */
export const FIRST_SCRATCH_BYTE = 2 ** 52;
/**
 * If we cannot tell whether a file's maker still runs, the file counts as abandoned once it is unchanged for so long.
 */
const SILENCE_MS = 7 * 24 * 3600_000;
/** A directory with more names than this is slow to list, so one process sweeps it only now and then. */
const MANY_NAMES = 1000;
const SWEEP_INTERVAL_MS = 60_000;
/** MNT_DETACH and UMOUNT_NOFOLLOW of umount(2). */
const DETACH_HERE = 2 | 8;

/**
 * A scratch name. After its unique part come the maker's uid, the file's uid, the boot id, the device on which the lock
 * is held, and the maker's process.
 */
const NAME = new RegExp(
  String.raw`^\.cfs-(?:tmp|turn|addon)-\d{1,15}-[\da-z]{8}\.\d+\.\d+\.\w*\.\d*\.${IDENTITY}$`,
);

export const isScratchName = (name: string): boolean => name.startsWith('.cfs-') && NAME.test(name);

/** Part of a temporary file's name, made without node:crypto, which is slow to load. */
export const uniqueName = (): string =>
  `${Date.now()}-${Math.random().toString(36).slice(2, 10).padEnd(8, '0')}`;

const ownUser = (): number => process.geteuid?.() ?? 0;
const shortBootId = (): string => bootId().slice(0, 8);
const byteOf = (unique: string): number => FIRST_SCRATCH_BYTE + parseInt(unique.slice(-8), 36);
const deviceOf = (folder: Folder): string => String(fstatSync(folder.fd).dev);

/** Whether the maker of a scratch file still runs. Locks reach across PID namespaces, as from container to container. */
export function scratchState(folder: Folder, name: string, usesAddon = true): ProcessState {
  const [, unique = '', , , boot, lockedOn, namespaces = '', pid = '', started = ''] = name.split('.');
  const isOlderThan = (ms: number): boolean => lstatSync(folder.at(name)).ctimeMs < Date.now() - ms;
  const ownBoot = shortBootId();
  const byte = byteOf(unique);
  const isLockSeen = usesAddon && addon() !== null && lockedOn === deviceOf(folder);
  // A container may have a boot id and an uptime of its own, so a held lock comes first.
  if (isLockSeen && lowestHeldByte(folder.fd, byte, byte + 1) === byte) return 'running';
  if (boot === ownBoot && boot !== UNKNOWN) {
    const state = processState({ namespaces, pid, started });
    if (state !== 'unknown') return state;
    if (isLockSeen) return 'dead';
  }
  const isOfEarlierBoot = (): boolean => boot !== ownBoot && isLocal(folder) && isOlderThan(1000 * uptime());
  return orNothing(() => isOfEarlierBoot() || isOlderThan(SILENCE_MS)) ? 'dead' : 'unknown';
}

function removeIfAbandoned(folder: Folder, name: string, usesAddon: boolean): void {
  const [maker, owner] = name.split('.').slice(2, 4).map(Number);
  if (maker !== ownUser() || scratchState(folder, name, usesAddon) !== 'dead') return;
  // `cfs mount` mounts on a scratch directory for a moment.
  if (usesAddon && addon()) orNothing(() => systemCall('unmount', folder.locate(name), DETACH_HERE));
  const stats = lstatSync(folder.at(name));
  if (stats.isDirectory() && String(stats.dev) !== deviceOf(folder)) return;
  // Anybody can choose such a name, so the file's owner must match it. NFS and FUSE are exempt, because they may give
  // our own files to another user.
  if (stats.uid === maker || stats.uid === owner || !isLocal(folder)) removeTree(folder, name);
}

/** When each large directory was last swept. */
const sweptAt = new Map<string, number>();

function sweepFolder(folder: Folder, usesAddon: boolean): void {
  if (performance.now() < (sweptAt.get(folder.path) ?? -Infinity) + SWEEP_INTERVAL_MS) return;
  const names = orNothing(() => readdirSync(folder.at(''), 'latin1')) ?? [];
  if (names.length > MANY_NAMES) sweptAt.set(folder.path, performance.now());
  for (const name of names.filter(isScratchName)) orNothing(() => removeIfAbandoned(folder, name, usesAddon));
}

/** Opens a directory to sweep it. One that cannot be listed may still be writable, so that is no error here. */
function openIfReadable(directory: string): Folder | undefined {
  try {
    return Folder.open(directory);
  } catch (error) {
    if (error instanceof ComposefsError) return undefined;
    throw error;
  }
}

/** Removes the scratch files that this user's killed processes have left in a directory. */
export function sweep(directory: string): void {
  const folder = openIfReadable(directory);
  if (folder) sweepFolder(folder, true);
  folder?.close();
}

interface ScratchOptions {
  /** An `addon` is made before the addon is loaded, and so with no lock. For a `turn`, see turns.ts. */
  kind?: 'tmp' | 'turn' | 'addon';
  /** The user to whom the file will be given. */
  owner?: number | undefined;
}

/** A new name in a directory, which is swept first. The caller creates the file, exclusively. */
export class Scratch {
  readonly path: string;
  private parent: Folder | undefined;

  constructor(directory: string, { kind = 'tmp', owner }: ScratchOptions = {}) {
    const [unique, user, usesAddon] = [uniqueName(), ownUser(), kind !== 'addon'];
    const parent = (this.parent = openIfReadable(directory));
    if (parent) sweepFolder(parent, usesAddon);
    // The lock is there before the file, so no one sees the file without it.
    const lockedOn = parent && usesAddon && holdByte(parent.fd, byteOf(unique)) ? deviceOf(parent) : UNKNOWN;
    const parts = [`.cfs-${kind}-${unique}`, user, owner ?? user, shortBootId(), lockedOn, ownIdentity()];
    this.path = join(directory, parts.join('.'));
  }

  /** Makes a private directory. */
  static directory(parent: string, options?: ScratchOptions): Scratch {
    const scratch = new Scratch(parent, options);
    scratch.create((path) => mkdirSync(path, 0o700));
    return scratch;
  }

  /** Runs the call that makes the file. If that fails, there is nothing to release. */
  create<T>(make: (path: string) => T): T {
    try {
      return make(this.path);
    } catch (error) {
      this.release();
      throw error;
    }
  }

  /** To be called once the file has been renamed or removed. */
  release(): void {
    this.parent?.close();
    this.parent = undefined;
  }

  /** Removes the file, or the directory with all in it. What cannot be removed is left to a later run. */
  remove(): void {
    const folder = this.parent ?? Folder.openToSearch(join(this.path, '..'));
    this.parent = undefined;
    orNothing(() => removeTree(folder, basename(this.path)));
    folder.close();
  }
}
