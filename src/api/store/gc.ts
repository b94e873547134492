// The public function `gcStore`.
import { closing } from '../../base/closing.js';
import { invalidOption } from '../../base/errors.js';
import { checkInteger, type RunOptions } from '../../base/run.js';
import { openStore } from '../../store/reader.js';
import { collectGarbage, type GcResult } from '../../store/remove/gc.js';
import { argumentChecker } from '../arguments/checker.js';
import { FLAG, LIST, NUMBER, RUN_OPTIONS, runOf, TEXT } from '../arguments/schemas.js';

export interface GcOptions extends RunOptions {
  /** Allows an empty list of images, and so the removal of every object. */
  all?: boolean | undefined;
  dryRun?: boolean | undefined;
  /** Spare what was added or reused within this many seconds. The default is 3600. */
  minAge?: number | undefined;
}

const checkGcStoreCall = argumentChecker<GcOptions>('gcStore', [TEXT, LIST], {
  ...RUN_OPTIONS,
  all: FLAG,
  dryRun: FLAG,
  minAge: NUMBER,
});

/** Removes the objects that none of the images uses, and stale temporary files. */
export async function gcStore(
  directory: string,
  images: readonly string[],
  options: GcOptions = {},
): Promise<GcResult> {
  options = checkGcStoreCall(directory, images, options);
  const { minAge = 3600, dryRun = false } = options;
  checkInteger('--min-age', minAge, 0, Number.MAX_SAFE_INTEGER);
  if (images.length === 0 && !options.all)
    throw invalidOption('no image was given, so every object would go; pass --all if you mean that');
  if (images.length > 0 && options.all)
    throw invalidOption('--all removes every object, so it takes no images');

  return closing(openStore(directory), (store) =>
    collectGarbage(store, { images, minAge, dryRun }, runOf(options)),
  );
}
