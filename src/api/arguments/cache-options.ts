// The options of the functions that may use a cache.
import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import type { Cache } from '../../build/cache/cache.js';
import { refuseOstreeRepository } from '../../store/repository/recognise.js';
import { NUMBER, TEXT, type Schemas } from './schemas.js';

export interface CacheOptions {
  /** A file that remembers the layers of container images, and the digests of a directory's unchanged files. */
  cache?: string | undefined;
  /** The most MiB that the layers in the cache may take. The default is 128. */
  cacheSize?: number | undefined;
}

export const CACHE_OPTIONS: Schemas<CacheOptions> = { cache: TEXT, cacheSize: NUMBER };

/** Runs a job with the cache that the options ask for, if they do. */
export async function withCache<T>(
  { cache: path, cacheSize }: CacheOptions,
  run: RunOptions,
  job: (cache: Cache | undefined) => Promise<T>,
): Promise<T> {
  if (path === undefined && cacheSize !== undefined) throw invalidOption('--cache-size needs --cache');
  if (path === undefined) return job(undefined);
  refuseOstreeRepository(path);
  const cache = new (await import('../../build/cache/cache.js')).Cache(path, cacheSize, run);
  return cache.during(() => job(cache));
}
