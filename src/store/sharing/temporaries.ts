// The names in a store that belong to work in progress, and what is known of those who made them.
import { lstatSync, readdirSync, rmdirSync } from 'node:fs';
import { orNothing } from '../../base/errors.js';
import type { Folder } from '../../system/files/folder.js';
import type { ProcessState } from '../../system/process/process-identity.js';
import { removeTree } from '../../system/files/remove-tree.js';
import { isScratchName, scratchState, sweep } from '../../system/files/scratch.js';
import { parseOwner, writerState } from './owner.js';

/** The file that a writer leaves in its directory if it cannot mark an object. Nothing is removed while it runs. */
export const HOLDS_ALL = 'holds-all';
/** The file that a writer leaves in its directory if it relies on no object. A mount's downloads do. */
export const ONLY_ADDS = 'only-adds';

/** Whether a name is that of a writer's directory, or of an output file that is being written. */
export const isTemporary = (name: string): boolean =>
  /^\.cfs-tmp-\d{1,15}-[\da-z]{8}$/.test(name) || isScratchName(name);

export interface Temporary {
  name: string;
  /** `unborn` is a directory that has no owner yet. Whoever made it starts again if it goes. */
  state: ProcessState | 'file' | 'unborn';
  /** Its writer may rely on the objects marked from then on, in milliseconds. */
  since: number;
  /** Its writer has said that it relies on no object. */
  onlyAdds?: boolean | undefined;
  /** When it was last changed, or its writer last gave a sign of life. */
  lastSign: number;
}

const namesIn = (store: Folder, name: string): string[] | undefined =>
  orNothing(() => readdirSync(store.at(`${name}/.`), 'latin1'));

function describe(store: Folder, name: string): Temporary | undefined {
  const stats = orNothing(() => lstatSync(store.at(name)), ['ENOENT', 'ESTALE']);
  if (!stats) return undefined;
  if (isScratchName(name) || !stats.isDirectory()) {
    const state = isScratchName(name) && scratchState(store, name) === 'running' ? 'running' : 'file';
    return { name, state, since: Infinity, lastSign: stats.mtimeMs };
  }
  const names = namesIn(store, name);
  if (names?.length === 0) return { name, state: 'unborn', since: Infinity, lastSign: stats.mtimeMs };
  const ownerFile = names?.find(parseOwner);
  const beat =
    ownerFile === undefined ? 0 : orNothing(() => lstatSync(store.at(`${name}/${ownerFile}`)).mtimeMs);
  const since = parseOwner(ownerFile ?? '')?.since ?? Number(name.split('-')[2]);
  return {
    name,
    state: writerState(store, name, ownerFile),
    since: names?.includes(HOLDS_ALL) ? -Infinity : since,
    onlyAdds: names?.includes(ONLY_ADDS),
    lastSign: Math.max(stats.mtimeMs, beat ?? 0),
  };
}

export function temporariesIn(store: Folder): Temporary[] {
  try {
    return readdirSync(store.at(''), 'latin1')
      .filter(isTemporary)
      .flatMap((name) => describe(store, name) ?? []);
  } finally {
    store.forget();
  }
}

/** The bytes in a temporary, which is a file or directories of files. */
export function sizeOfTemporary(store: Folder, path: string, depth = 0): number {
  const stats = orNothing(() => lstatSync(store.at(path)));
  if (!stats?.isDirectory()) return stats?.size ?? 0;
  const names = depth < 2 ? (namesIn(store, path) ?? []) : [];
  return names.reduce((total, name) => total + sizeOfTemporary(store, `${path}/${name}`, depth + 1), 0);
}

export function removeTemporary(store: Folder, { name, state }: Pick<Temporary, 'name' | 'state'>): void {
  if (state === 'unborn')
    return orNothing(() => rmdirSync(store.at(name)), ['ENOENT', 'ENOTEMPTY', 'EEXIST']);
  // The owner goes last, so that what a kill leaves can still be told to be dead.
  for (const child of namesIn(store, name) ?? [])
    if (!parseOwner(child)) removeTree(store, `${name}/${child}`);
  removeTree(store, name);
}

/** Removes what killed writers have left, which may be just the room that the next one needs. */
export function removeDead(store: Folder): void {
  sweep(store.path);
  for (const temporary of orNothing(() => temporariesIn(store)) ?? []) {
    if (temporary.state === 'dead' || temporary.state === 'unborn')
      orNothing(() => removeTemporary(store, temporary));
  }
}
