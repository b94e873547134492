// Garbage collection: removes from a store what no image uses.
import type { RunOptions } from '../../base/run.js';
import { Folder } from '../../system/files/folder.js';
import { pacedFilter } from '../../system/process/pace.js';
import { pathsInUse } from '../references.js';
import { amountOf, type Amount } from '../amount.js';
import { takeInventory, type StoredObject } from '../inventory.js';
import { refuseForeignNames, refuseForeignPlace } from './foreign.js';
import { Remover } from './remover.js';
import { keptTest, namesOnTheWayTo, withBootedImage } from './kept.js';

export interface GcResult {
  dryRun: boolean;
  /** Objects and temporary files together. */
  bytesFreed: number;
  removed: Amount;
  /** The objects that the images use. */
  kept: Amount;
  /** Unused, but too young, or possibly needed by a build that is running. */
  spared: Amount;
  temporariesRemoved: number;
}

/** Removes unused objects that are older than `minAge` seconds, and stale temporary files. */
export async function collectGarbage(
  store: Folder,
  { images: named, minAge, dryRun }: { images: readonly string[]; minAge: number; dryRun: boolean },
  run: RunOptions,
): Promise<GcResult> {
  refuseForeignPlace(store);
  const images = withBootedImage(store.path, named);
  const remover = new Remover(store, minAge * 1000, dryRun);
  const inUse = await pathsInUse(images, run);
  const { objects } = await takeInventory(store, run);
  const isKept = keptTest(inUse, images);
  const kept: StoredObject[] = [];
  const unused = await pacedFilter(objects, (object) => !(isKept(object) && kept.push(object)), run);
  await refuseForeignNames(store, unused, run);
  const all = await amountOf(unused, run);

  const removed = await amountOf(await remover.removeObjects(unused, run), run);
  const stale = remover.removeTemporaries(namesOnTheWayTo(images));
  return {
    dryRun,
    bytesFreed: stale.reduce((total, bytes) => total + bytes, removed.bytes),
    removed,
    kept: await amountOf(kept, run),
    spared: { objects: all.objects - removed.objects, bytes: all.bytes - removed.bytes },
    temporariesRemoved: stale.length,
  };
}
