import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { engine } from '../../platform/current-engine.js';
import { Folder, withFolder } from '../../platform/folder.js';
import { takeInventory, type StoredObject } from '../../store/inventory.js';
import { inUseSince } from '../../store/removal.js';
import { measureSpace, type FreeSpace, type Space, type SpaceLimits } from '../../store/space.js';
import { removeAbandoned } from '../../store/staging.js';
import { pathsInUse } from '../references.js';
import { removeObjects } from './gc.js';
import { readLimits, type LimitOptions } from './limits.js';
import { amountOf, type Amount } from './stats.js';

export interface CullOptions extends RunOptions, LimitOptions {
  /** Their objects are never removed. */
  images?: readonly string[];
  dryRun?: boolean;
}

export interface CullResult {
  store: string;
  dryRun: boolean;
  /** `disabled`: the configuration says `nocull`. `short`: all that may go has gone, and it was not enough. */
  outcome: 'not-needed' | 'culled' | 'short' | 'disabled';
  limits: SpaceLimits;
  before: FreeSpace;
  /** In a dry run, an estimate. */
  after: FreeSpace;
  removed: Amount;
}

const hasRoom = ({ blocks, inodes }: FreeSpace, { brun, frun }: SpaceLimits): boolean =>
  blocks > brun && inodes > frun;

/** How many of the first objects should be enough, by their sizes, and what would then be free. */
function plan(
  objects: readonly StoredObject[],
  { free, totalBytes, totalInodes }: Space,
  limits: SpaceLimits,
): { count: number; free: FreeSpace } {
  const expected = { ...free };
  let count = 0;
  for (; count < objects.length && !hasRoom(expected, limits); count++) {
    if (totalBytes > 0) expected.blocks += (100 * 512 * objects[count]!.info.blocks) / totalBytes;
    if (totalInodes > 0) expected.inodes += 100 / totalInodes;
  }
  return { count, free: expected };
}

/** Frees space by the rules of cachefilesd.conf(5). `directory` defaults to the configuration's `dir`. */
export async function cullStore(
  directory: string | undefined,
  options: CullOptions = {},
): Promise<CullResult> {
  const { dryRun = false } = options;
  const { limits, dir, nocull } = await readLimits(options);
  const path = directory ?? dir;
  if (path === undefined) throw invalidOption('name the store, as DIR or with "dir" in the --config file');

  return withFolder(Folder.open(path, 'open the store'), async (store) => {
    const since = inUseSince(store, 0);
    const inUse = await pathsInUse(options.images ?? [], options);
    const before = measureSpace(path).free;
    const result = { store: path, dryRun, limits, before, after: before, removed: amountOf([]) };
    if (nocull) return { ...result, outcome: 'disabled' };
    if (before.blocks >= limits.bcull && before.inodes >= limits.fcull)
      return { ...result, outcome: 'not-needed' };

    if (!dryRun) removeAbandoned(store);
    const { objects } = await takeInventory(store, options);
    const candidates = objects
      .filter((object) => !inUse.has(object.path))
      .sort((a, b) => a.info.atimeMs - b.info.atimeMs);
    let removed: StoredObject[] = [];
    let after = measureSpace(path).free;
    // Shared extents free less than their size, and some filesystems free late. So we flush, look, and go on.
    while (!hasRoom(after, limits) && candidates.length > 0) {
      const { count, free } = plan(candidates, measureSpace(path), limits);
      const chosen = candidates.splice(0, count);
      removed = removed.concat(dryRun ? chosen : [...(await removeObjects(store, chosen, since, options))]);
      if (!dryRun) await engine().flush(store);
      after = dryRun ? free : measureSpace(path).free;
    }
    return {
      ...result,
      after,
      removed: amountOf(removed),
      outcome: hasRoom(after, limits) ? 'culled' : 'short',
    };
  });
}
