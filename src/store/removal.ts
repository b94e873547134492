import { closeSync, lstatSync, readdirSync, renameSync, unlinkSync } from 'node:fs';
import { toBuffer, toText, type Bytes } from '../base/bytes.js';
import { attempt, orNothing } from '../base/errors.js';
import type { Folder } from '../platform/folder.js';
import { tryLock } from '../platform/lock.js';
import { removeTree } from '../platform/remove-tree.js';
import type { StoreFile } from './inventory.js';
import { openTemporary, startOfTemporary } from './staging.js';

/** File times come from a coarser clock than ours, and can lag it by this many milliseconds. */
const CLOCK_LAG = 20;

export const mtimeMs = ({ info: { mtime } }: StoreFile): number =>
  Number(mtime.seconds) * 1000 + mtime.nanoseconds / 1e6;

/** Runs `work` unless a living writer holds the temporary, and says whether it did. */
function unlessInUse(store: Folder, name: string, work: () => void = () => undefined): boolean {
  const fd = orNothing(() => openTemporary(store, name));
  try {
    if (fd !== undefined && tryLock(fd, 'exclusive') === 'busy') return false;
    work();
    return true;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** An object marked after this time may be needed: it is young, or a writer that still runs started before. */
export function inUseSince(store: Folder, minAgeSeconds: number): number {
  let since = Date.now() - minAgeSeconds * 1000;
  for (const name of attempt('read', store.path, () => readdirSync(store.at(''), 'latin1'))) {
    const start = startOfTemporary(name);
    if (start !== undefined && start < since && !unlessInUse(store, name)) since = start;
  }
  return since - CLOCK_LAG;
}

const removing = <T>(store: Folder, path: Bytes, calls: () => T): T =>
  attempt('remove', `${store.path}/${toText(path)}`, calls);

export function removeFile(store: Folder, path: Bytes): void {
  removing(store, path, () => orNothing(() => unlinkSync(store.at(path)), ['ENOENT']));
}

/**
 * A writer marks an object and then relies on it. So we move the object aside, look at its mark again, and put
 * it back if the writer came first. A writer that comes later finds no object, and adds it anew.
 */
export function removeUnlessMarked(store: Folder, path: Bytes, since: number, asideName: string): boolean {
  return removing(store, path, () => {
    const aside = toBuffer(store.locate(asideName));
    const isOld = (file: Buffer): boolean => lstatSync(file).mtimeMs < since;
    const remove = (): boolean => {
      if (!isOld(store.at(path))) return false;
      renameSync(store.at(path), aside);
      const removed = isOld(aside);
      if (removed) unlinkSync(aside);
      else renameSync(aside, store.at(path));
      return removed;
    };
    return orNothing(remove, ['ENOENT']) ?? false;
  });
}

/** The bytes in a temporary, which is a file or directories of files. */
function sizeOf(store: Folder, path: string, depth = 0): number {
  const stats = orNothing(() => lstatSync(store.at(path)));
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  const names = depth < 2 ? (orNothing(() => readdirSync(store.at(`${path}/.`), 'latin1')) ?? []) : [];
  return names.reduce((total, name) => total + sizeOf(store, `${path}/${name}`, depth + 1), 0);
}

/** Gives its bytes, or undefined if its writer still runs. */
export function removeTemporary(store: Folder, { path }: StoreFile, dryRun: boolean): number | undefined {
  let bytes: number | undefined;
  unlessInUse(store, path, () => {
    bytes = sizeOf(store, path);
    if (!dryRun) removing(store, path, () => removeTree(store, path));
  });
  return bytes;
}
