// Culling: when a disk runs low, removes the objects that were read longest ago. See cachefilesd.conf(5).
import { setTimeout as sleep } from 'node:timers/promises';
import { Patience } from '../../base/patience.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { SLICE, type Steps } from '../../base/steps.js';
import { engine } from '../../system/engine/current.js';
import type { Folder } from '../../system/files/folder.js';
import { fragmentSize, isLocal } from '../../system/files/volume.js';
import { paced, pacedFilter, pacedSort } from '../../system/process/pace.js';
import { amountOf, type Amount } from '../amount.js';
import { bytesOnDisk, takeInventory, type StoredObject } from '../inventory.js';
import { pathsInUse } from '../references.js';
import { refuseForeignNames, refuseForeignPlace } from './foreign.js';
import { keptTest, namesOnTheWayTo, withBootedImage } from './kept.js';
import { Remover } from './remover.js';
import { measureSpace, SETTLING_MS, type FreeSpace, type Space, type SpaceLimits } from './space.js';

export interface CullResult {
  store: string;
  dryRun: boolean;
  /** `disabled`: the configuration says `nocull`. `short`: all that may go has gone, and it was not enough. */
  outcome: 'not-needed' | 'culled' | 'short' | 'disabled';
  limits: SpaceLimits;
  before: FreeSpace;
  /** The free space afterwards. In a dry run, an estimate. */
  after: FreeSpace;
  removed: Amount;
}

const hasRoom = ({ blocks, inodes }: FreeSpace, { brun, frun }: SpaceLimits): boolean =>
  blocks > brun && inodes > frun;

/** How many of the first objects should be enough, by their sizes, and what would then be free. */
function* estimate(
  objects: readonly StoredObject[],
  { free, totalBlocks, totalInodes }: Space,
  blockSize: number,
  limits: SpaceLimits,
): Steps<{ count: number; free: FreeSpace }> {
  const expected = { ...free };
  let count = 0;
  for (; count < objects.length && !hasRoom(expected, limits); count++) {
    if (count % SLICE === 0) yield;
    if (totalBlocks > 0) expected.blocks += (100 * bytesOnDisk(objects[count]!)) / (totalBlocks * blockSize);
    if (totalInodes > 0) expected.inodes += 100 / totalInodes;
  }
  return { count, free: expected };
}

/** Whether the free space has risen, or does so soon. */
async function showsGain(path: string, before: FreeSpace, run: RunOptions): Promise<boolean> {
  for (const patience = new Patience(SETTLING_MS); ; await sleep(100)) {
    checkAborted(run);
    if (measureSpace(path).free.blocks > before.blocks) return true;
    if (!patience.lasts()) return false;
  }
}

/** Removes the first of the candidates until there is room, or none is left. */
async function makeRoom(
  store: Folder,
  remover: Remover,
  candidates: StoredObject[],
  limits: SpaceLimits,
  dryRun: boolean,
  run: RunOptions,
): Promise<{ removed: StoredObject[]; after: FreeSpace }> {
  // A unit that is too small only makes the steps shorter.
  const blockSize = (await fragmentSize(store)) ?? 512;
  let mayLag = !isLocal(store);
  let removed: StoredObject[] = [];
  let space = measureSpace(store.path);
  // Shared extents free less than their size, and some filesystems free late. So we flush, look, and go on.
  while (!hasRoom(space.free, limits) && candidates.length > 0) {
    const { count } = await paced(estimate(candidates, space, blockSize, limits), run);
    const gone = await remover.removeObjects(candidates.splice(0, count), run);
    removed = removed.concat(gone);
    if (dryRun) space = { ...space, free: (await paced(estimate(gone, space, blockSize, limits), run)).free };
    else if (gone.length > 0) {
      await engine().flush(store);
      mayLag &&= await showsGain(store.path, space.free, run);
      space = measureSpace(store.path);
    }
  }
  return { removed, after: space.free };
}

interface CullRequest {
  limits: SpaceLimits;
  /** The configuration has turned culling off. */
  nocull: boolean;
  /** The images whose objects stay. */
  images: readonly string[];
  dryRun: boolean;
}

/** If free space is below a `cull` limit, removes objects until it is above both `run` limits. */
export async function cullIfLow(
  store: Folder,
  { limits, nocull, images: named, dryRun }: CullRequest,
  run: RunOptions,
): Promise<CullResult> {
  const { path } = store;
  refuseForeignPlace(store);
  const images = withBootedImage(path, named);
  const before = measureSpace(path).free;
  const isNeeded = !nocull && (before.blocks < limits.bcull || before.inodes < limits.fcull);
  const remover = isNeeded ? new Remover(store, 0, dryRun) : undefined;
  const isKept = keptTest(await pathsInUse(images, run), images);
  const result = { store: path, dryRun, limits, before, after: before, removed: { objects: 0, bytes: 0 } };
  if (!remover) return { ...result, outcome: nocull ? 'disabled' : 'not-needed' };

  const { objects } = await takeInventory(store, run);
  const unused = await pacedFilter(objects, (object) => !isKept(object), run);
  const candidates = await pacedSort(unused, (a, b) => a.atimeMs - b.atimeMs, run);
  await refuseForeignNames(store, candidates, run);
  remover.removeTemporaries(namesOnTheWayTo(images));
  const { removed, after } = await makeRoom(store, remover, candidates, limits, dryRun, run);
  return {
    ...result,
    after,
    removed: await amountOf(removed, run),
    outcome: hasRoom(after, limits) ? 'culled' : 'short',
  };
}
