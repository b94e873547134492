// The public function `verifyStore`.
import type { RunOptions } from '../../base/run.js';
import { checkStore, type VerifyStoreResult } from '../../check/verify/check-store.js';
import { withStoreOrRepository } from '../../check/verify/repository.js';
import { ostreeRepositoryAt } from '../../store/repository/recognise.js';
import { argumentChecker } from '../arguments/checker.js';
import { FLAG, LIST, RUN_OPTIONS, runOf, TEXT } from '../arguments/schemas.js';

export interface VerifyStoreOptions extends RunOptions {
  /** Faults name the paths that they affect in these, and objects that these lack are faults too. */
  images?: readonly string[] | undefined;
  /** Turn the kernel's fs-verity on for each good object. */
  enableVerity?: boolean | undefined;
  /** Remove bad objects, so that a build or a fetch replaces them. */
  removeCorrupt?: boolean | undefined;
}

const checkVerifyStoreCall = argumentChecker<VerifyStoreOptions>('verifyStore', [TEXT], {
  ...RUN_OPTIONS,
  images: LIST,
  enableVerity: FLAG,
  removeCorrupt: FLAG,
});

/** Checks every object against its name. */
export async function verifyStore(
  directory: string,
  options: VerifyStoreOptions = {},
): Promise<VerifyStoreResult> {
  options = checkVerifyStoreCall(directory, options);
  const { images = [], enableVerity = false, removeCorrupt = false } = options;
  const run = runOf(options);
  const ostree = ostreeRepositoryAt(directory);
  const checks = { images, enableVerity, removeCorrupt };
  if (ostree !== undefined)
    return (await import('../../check/ostree/store.js')).checkOstreeRepository(ostree, checks, run);
  return withStoreOrRepository(directory, run, (store, repository) =>
    checkStore(store, repository, checks, run),
  );
}
