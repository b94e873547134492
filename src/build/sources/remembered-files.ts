// The few files that a profile reads, as a cache holds them beside the layers that they came from.
import type { Cache } from '../cache/cache.js';
import type { DataSource } from '../profiles/files.js';

const keyOf = (digest: string): string => `file ${digest}`;

export function rememberFiles(cache: Cache, files: Iterable<[digest: string, data: Buffer]>): void {
  for (const [digest, data] of files) cache.file.set(keyOf(digest), [data]);
}

/** Asks `source` only for the files that the cache lacks, and remembers those. */
export function withRememberedFiles(cache: Cache, source: DataSource): DataSource {
  return async (files) => {
    const known = files.map(({ digest }) => cache.file.get(keyOf(digest!)));
    const lacking = files.filter((_, index) => !known[index]);
    const read = lacking.length === 0 ? [] : await source(lacking);
    rememberFiles(
      cache,
      lacking.map(({ digest }, index) => [digest!, read[index]!]),
    );
    return known.map((data) => data ?? read.shift()!);
  };
}
