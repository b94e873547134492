// Tells whether the writer of a staging directory still runs.
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { orNothing } from '../../base/errors.js';
import type { Folder } from '../../system/files/folder.js';
import { tryLock } from '../../system/files/lock.js';
import {
  bootId,
  IDENTITY,
  ownIdentity,
  processState,
  UNKNOWN,
  type ProcessIdentity,
  type ProcessState,
} from '../../system/process/process-identity.js';

/**
 * Who writes in a staging directory. The name of an empty file there says all this, so that a full disk has room for
 * it.
 */
export interface Owner extends ProcessIdentity {
  /** When the writer started, in milliseconds, by the slower of its own clock and the filesystem's. */
  since: number;
  boot: string;
  /** The device on which it locked the directory. Another mount of a shared filesystem has other locks. */
  lockedOn: string;
}

const OWNER_NAME = new RegExp(String.raw`^owner\.\d+\.[\w-]*\.\d*\.${IDENTITY}$`);

/** The name of this process's owner file. `lockedFd` is the staging directory, if this process has locked it. */
export function ownerName(since: number, lockedFd: number | undefined): string {
  const lockedOn = lockedFd === undefined ? UNKNOWN : fstatSync(lockedFd).dev;
  return ['owner', since, bootId(), lockedOn, ownIdentity()].join('.');
}

export function parseOwner(name: string): Owner | undefined {
  if (!OWNER_NAME.test(name)) return undefined;
  const [, since, boot = '', lockedOn = '', namespaces = '', pid = '', started = ''] = name.split('.');
  return { since: Number(since), boot, lockedOn, namespaces, pid, started };
}

function openTemporary(store: Folder, path: string): number | undefined {
  return orNothing(() =>
    openSync(store.at(path), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK),
  );
}

/** Tries a lock, and gives `busy`, or the device on which the lock is free. */
function probeLock(store: Folder, path: string, kind: 'shared' | 'exclusive'): string | undefined {
  const fd = openTemporary(store, path);
  if (fd === undefined) return undefined;
  try {
    const outcome = tryLock(fd, kind);
    if (outcome === 'busy') return outcome;
    // On a shared filesystem, even an open file goes when another client removes it.
    return outcome === 'unknown' ? undefined : orNothing(() => String(fstatSync(fd).dev));
  } finally {
    orNothing(() => closeSync(fd));
  }
}

/**
 * Whether a writer runs; `dead` needs proof. `ownerFile` must have been found before this call, since a writer makes
 * it only when it has its lock.
 */
export function writerState(store: Folder, directory: string, ownerFile: string | undefined): ProcessState {
  const lock = probeLock(store, directory, 'exclusive');
  if (lock === 'busy') return 'running';
  const owner = parseOwner(ownerFile ?? '');
  if (!owner) return 'unknown';
  // Unlike a directory's, a file's lock reaches the server of NFS and CIFS.
  if (probeLock(store, `${directory}/${ownerFile}`, 'shared') === 'busy') return 'running';
  if (owner.boot === UNKNOWN || owner.boot !== bootId()) return 'unknown';
  if (owner.lockedOn === lock) return 'dead';
  return processState(owner);
}
