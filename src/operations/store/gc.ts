import { invalidOption } from '../../base/errors.js';
import { breathe, checkInteger, meter, type RunOptions } from '../../base/run.js';
import { Folder, withFolder } from '../../platform/folder.js';
import { uniqueName } from '../../platform/output-file.js';
import { takeInventory, type StoredObject } from '../../store/inventory.js';
import { inUseSince, mtimeMs, removeTemporary, removeUnlessMarked } from '../../store/removal.js';
import { pathsInUse } from '../references.js';
import { amountOf, type Amount } from './stats.js';

export interface GcOptions extends RunOptions {
  /** Allows an empty list of images, and so the removal of every object. */
  all?: boolean;
  dryRun?: boolean;
  /** Spare what was added or reused within this many seconds. The default is 3600. */
  minAge?: number;
}

export interface GcResult {
  dryRun: boolean;
  /** Objects and temporary files together. */
  bytesFreed: number;
  removed: Amount;
  /** Used by the images. */
  kept: Amount;
  /** Unused, but too young, or possibly needed by a build that is running. */
  spared: Amount;
  temporariesRemoved: number;
}

/** Removes the objects in order, but for those that a writer has marked since `since`. Gives those that went. */
export async function removeObjects(
  store: Folder,
  objects: readonly StoredObject[],
  since: number,
  options: RunOptions,
): Promise<Set<StoredObject>> {
  const advance = meter(options, 'remove', 'entries', objects.length);
  const aside = `.cfs-tmp-${uniqueName()}`;
  const removed = new Set<StoredObject>();
  for (const [index, object] of objects.entries()) {
    if (index % 256 === 0) await breathe(options);
    if (removeUnlessMarked(store, object.path, since, aside)) removed.add(object);
    advance(1);
  }
  return removed;
}

/** Removes the objects that none of the images uses, and stale temporary files. */
export async function gcStore(
  directory: string,
  images: readonly string[],
  options: GcOptions = {},
): Promise<GcResult> {
  const { minAge = 3600, dryRun = false } = options;
  checkInteger('--min-age', minAge, 0, Number.MAX_SAFE_INTEGER);
  if (images.length === 0 && !options.all)
    throw invalidOption('no image was given, so every object would go; pass --all if you mean that');
  if (images.length > 0 && options.all)
    throw invalidOption('--all removes every object, so it takes no images');

  return withFolder(Folder.open(directory, 'open the store'), async (store) => {
    // Before the images are read, so that a build that ends meanwhile is still covered.
    const since = inUseSince(store, minAge);
    const inUse = await pathsInUse(images, options);
    const { objects, temporaries } = await takeInventory(store, options);

    const unused = objects.filter(({ path }) => !inUse.has(path));
    const old = unused.filter((object) => mtimeMs(object) < since);
    const gone = dryRun ? new Set(old) : await removeObjects(store, old, since, options);
    const stale = temporaries.flatMap((file) => removeTemporary(store, file, since, dryRun) ?? []);

    const removed = amountOf([...gone]);
    return {
      dryRun,
      bytesFreed: stale.reduce((total, bytes) => total + bytes, removed.bytes),
      removed,
      kept: amountOf(objects.filter(({ path }) => inUse.has(path))),
      spared: amountOf(unused.filter((object) => !gone.has(object))),
      temporariesRemoved: stale.length,
    };
  });
}
