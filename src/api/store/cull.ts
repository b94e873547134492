// The public function `cullStore`.
import { closing } from '../../base/closing.js';
import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { openStore } from '../../store/reader.js';
import { cullIfLow, type CullResult } from '../../store/remove/cull.js';
import { readLimits, type LimitOptions } from '../../store/remove/limits.js';
import { argumentChecker } from '../arguments/checker.js';
import { FLAG, LIST, OBJECT, OPTIONAL_TEXT, RUN_OPTIONS, runOf, TEXT } from '../arguments/schemas.js';

export interface CullOptions extends RunOptions, LimitOptions {
  /** The images whose objects are never removed. */
  images?: readonly string[] | undefined;
  dryRun?: boolean | undefined;
}

const checkCullStoreCall = argumentChecker<CullOptions>('cullStore', [OPTIONAL_TEXT], {
  ...RUN_OPTIONS,
  limits: OBJECT,
  config: TEXT,
  images: LIST,
  dryRun: FLAG,
});

/** Frees space by the rules of cachefilesd.conf(5). `directory` defaults to the configuration's `dir`. */
export async function cullStore(
  directory: string | undefined,
  options: CullOptions = {},
): Promise<CullResult> {
  options = checkCullStoreCall(directory, options);
  const { images = [], dryRun = false } = options;
  const run = runOf(options);
  const { limits, dir, nocull } = await readLimits(options, run);
  const path = directory ?? dir;
  if (path === undefined) throw invalidOption('name the store, as DIR or with "dir" in the --config file');

  return closing(openStore(path), (store) => cullIfLow(store, { limits, nocull, images, dryRun }, run));
}
