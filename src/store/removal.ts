import { lstatSync, readdirSync, renameSync, unlinkSync } from 'node:fs';
import { toBuffer, toText, type Bytes } from '../base/bytes.js';
import { attempt, orNothing } from '../base/errors.js';
import type { Folder } from '../platform/folder.js';
import { removeTree } from '../platform/remove-tree.js';
import type { StoreFile } from './inventory.js';
import { writerState } from './owner.js';
import { startOfTemporary, temporariesIn } from './staging.js';

/** File times come from a coarser clock than ours, and can lag it by this many milliseconds. */
const CLOCK_LAG = 20;

export const mtimeMs = ({ info: { mtime } }: StoreFile): number =>
  Number(mtime.seconds) * 1000 + mtime.nanoseconds / 1e6;

/** An object marked after this time may be needed: it is young, or a writer that still runs started before. */
export function inUseSince(store: Folder, minAgeSeconds: number): number {
  let since = Date.now() - minAgeSeconds * 1000;
  for (const name of attempt('read', store.path, () => temporariesIn(store))) {
    if (writerState(store, name) === 'running') since = Math.min(since, startOfTemporary(name)!);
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

/** Gives its bytes, or undefined if it stays: its writer runs, or may run and has written since `since`. */
export function removeTemporary(
  store: Folder,
  file: StoreFile,
  since: number,
  dryRun: boolean,
): number | undefined {
  const state = writerState(store, file.path);
  if (state === 'running' || (state === 'unknown' && mtimeMs(file) >= since)) return undefined;
  const bytes = sizeOf(store, file.path);
  if (!dryRun) removing(store, file.path, () => removeTree(store, file.path));
  return bytes;
}
