// An aside is a directory into which gc or cull moves an object, to look at its mark once more before unlinking it.
// A writer removes all asides before its last check. After that, no remover can act on a decision that is older than
// the writer's marks, whether that remover is slow, killed or on another machine.
import {
  chmodSync,
  chownSync,
  fstatSync,
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmdirSync,
  unlinkSync,
} from 'node:fs';
import { toBuffer } from '../../base/bytes.js';
import { ComposefsError, errnoOf, orNothing, succeeds } from '../../base/errors.js';
import { Patience } from '../../base/patience.js';
import type { Folder } from '../../system/files/folder.js';
import { heldNames, holdByte, holdName, lowestHeldByte } from '../../system/files/lock.js';
import { uniqueName } from '../../system/files/scratch.js';
import { isLocal } from '../../system/files/volume.js';
import { digestOfPath, objectPath } from '../../formats/tree/object-name.js';

/** A remover that has no room for a directory locks this byte of the store while it acts on one decision. */
export const REMOVING_BYTE = 0;
const PATIENCE_MS = 10_000;

/** The errors that mean a file has gone. NFS answers ESTALE for what another client has removed. */
export const GONE = ['ENOENT', 'ESTALE'];

/**
 * The name of an aside: a directory in use; one that is `closed` but cannot be removed yet; or, for want of room, one
 * object by itself.
 */
const ASIDE = /^\.cfs-aside-\d{1,15}-[\da-z]{8}(?:\.(closed|[\da-f]{64}|[\da-f]{128}))?$/;

export const isAside = (name: string): boolean => ASIDE.test(name);
export const newAsideName = (suffix = ''): string => `.cfs-aside-${uniqueName()}${suffix && `.${suffix}`}`;

/**
 * Makes a directory to move objects into, and gives its name, or undefined if there is no room. Whoever may write to
 * the store may empty it.
 */
export function openAside(store: Folder): string | undefined {
  const name = newAsideName();
  if (!succeeds(() => mkdirSync(store.at(name)))) return undefined;
  const { mode, uid, gid } = fstatSync(store.fd);
  if (!succeeds(() => chownSync(store.at(name), uid, gid)))
    orNothing(() => chownSync(store.at(name), -1, gid));
  orNothing(() => chmodSync(store.at(name), (mode & 0o777) | 0o700));
  return name;
}

/** Gives the object its name again, unless a writer has added it anew. `other` is the store, opened again. */
export function putBack(store: Folder, other: Folder, moved: string, digest: string): void {
  const [from, to] = [toBuffer(other.locate(moved)), store.at(objectPath(digest))];
  try {
    linkSync(from, to);
  } catch (error) {
    // Some filesystems have no hardlinks, and only an object's owner may make one.
    if (errnoOf(error) !== 'EEXIST' && !lstatSync(to, { throwIfNoEntry: false })) return renameSync(from, to);
  }
  unlinkSync(from);
}

/** Puts an aside's objects back and removes it. False if a remover may still move an object into it. */
function closeAside(store: Folder, other: Folder, aside: string): boolean {
  const suffix = ASIDE.exec(aside)![1];
  if (suffix && suffix !== 'closed') return orNothing(() => putBack(store, other, aside, suffix)) ?? true;
  const names = orNothing(() => readdirSync(other.at(`${aside}/.`), 'latin1')) ?? [];
  const digests = names.filter((name) => digestOfPath(objectPath(name)));
  for (const digest of digests) orNothing(() => putBack(store, other, `${aside}/${digest}`, digest));
  other.forget();
  try {
    rmdirSync(store.at(aside));
    return true;
  } catch (error) {
    // A writer that may not write to the store holds all of it instead.
    if (suffix || [...GONE, 'EROFS', 'EACCES'].includes(errnoOf(error))) return true;
    // NFS and FUSE keep a removed file under another name for as long as it is open.
    if (digests.length === 0 && names.length > 0)
      orNothing(() => renameSync(store.at(aside), other.at(newAsideName('closed'))));
    return false;
  }
}

const asidesIn = (store: Folder): string[] =>
  (orNothing(() => readdirSync(store.at(''), 'latin1')) ?? []).filter(isAside);

/** Puts back what removers have moved aside, and gives the directories that are left. A remover makes a new one. */
export function closeAsides(store: Folder, asides = asidesIn(store)): string[] {
  if (asides.length === 0) return [];
  const other = store.reopen();
  try {
    return asides.filter((aside) => !closeAside(store, other, aside));
  } finally {
    other.close();
  }
}

/**
 * A remover holds a name that says which store it acts on: by its inode, and by its device if it is local. Through NFS
 * or FUSE, two mounts of one store may have different devices.
 */
function storeInName(store: Folder): { prefix: string; device: string } {
  const { ino, dev } = fstatSync(store.fd, { bigint: true });
  return { prefix: `cfs-removing-${ino}-`, device: isLocal(store) ? String(dev) : '' };
}

/** The names held by removers that may be acting on this store. */
function removerNames(store: Folder): string[] {
  const { prefix, device } = storeInName(store);
  return heldNames(prefix).filter(
    (name) => device === '' || name.startsWith(`${prefix}-`) || name.startsWith(`${prefix}${device}-`),
  );
}

/**
 * Makes writers wait while a remover that has no room for a directory acts on one decision. The byte reaches other
 * containers, and the name reaches programs that have no addon.
 */
export function whileWritersWait<T>(store: Folder, work: () => T): T {
  holdByte(store.fd, REMOVING_BYTE);
  const { prefix, device } = storeInName(store);
  const release = holdName(`${prefix}${device}-${uniqueName()}`);
  try {
    return work();
  } finally {
    release();
    holdByte(store.fd, REMOVING_BYTE, false);
  }
}

/** Waits until each remover has either removed an object or is sure to see its present mark. */
export async function outwaitRemovers(store: Folder): Promise<void> {
  const names = removerNames(store);
  const isRemoving = (): boolean =>
    lowestHeldByte(store.fd, REMOVING_BYTE, REMOVING_BYTE + 1) === REMOVING_BYTE ||
    (names.length > 0 && removerNames(store).some((name) => names.includes(name)));
  let [isBusy, open] = [isRemoving(), closeAsides(store)];
  for (const patience = new Patience(PATIENCE_MS); open.length > 0 || isBusy;) {
    if (!patience.lasts()) {
      const file = store.nameOf(open[0] ?? '');
      throw new ComposefsError(
        'IO',
        `a gc or a cull is stuck in ${file}, and may yet remove an object; end it, and run this again`,
        { file },
      );
    }
    await new Promise((resolve) => setTimeout(resolve, 1));
    [isBusy, open] = [isBusy && isRemoving(), closeAsides(store, open)];
  }
}
