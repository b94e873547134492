// The public function `storeStats`.
import type { RunOptions } from '../../base/run.js';
import { ostreeRepositoryAt } from '../../store/repository/recognise.js';
import { gatherStats, type StoreStats } from '../../check/verify/stats.js';
import { withStoreOrRepository } from '../../check/verify/repository.js';
import { argumentChecker } from '../arguments/checker.js';
import { LIST, RUN_OPTIONS, runOf, TEXT } from '../arguments/schemas.js';

export interface StoreStatsOptions extends RunOptions {
  images?: readonly string[] | undefined;
}

const checkStoreStatsCall = argumentChecker<StoreStatsOptions>('storeStats', [TEXT], {
  ...RUN_OPTIONS,
  images: LIST,
});

/** Counts the objects of a store, and what each image shares, has alone and lacks. */
export async function storeStats(directory: string, options: StoreStatsOptions = {}): Promise<StoreStats> {
  options = checkStoreStatsCall(directory, options);
  const { images = [] } = options;
  const run = runOf(options);
  const ostree = ostreeRepositoryAt(directory);
  if (ostree !== undefined)
    return (await import('../../check/ostree/store.js')).ostreeStats(ostree, images, run);
  return withStoreOrRepository(directory, run, (store, repository) =>
    gatherStats(store, repository, images, run),
  );
}
