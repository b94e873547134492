// The public function `diff`.
import { invalidOption } from '../base/errors.js';
import { onceEach } from '../base/run.js';
import { warnIfCacheUnused } from '../build/pipeline/warnings.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { ignoredFields } from '../check/diff/compare.js';
import type { DiffResult } from '../check/diff/types.js';
import { isPinFile } from '../check/pin/paths.js';
import { diffSources } from '../check/sides/sources.js';
import { openStores, type StorePaths } from '../store/reader.js';
import { CACHE_OPTIONS, withCache, type CacheOptions } from './arguments/cache-options.js';
import { argumentChecker } from './arguments/checker.js';
import { REVIEWING_OPTIONS, reviewOptionsOf, type ReviewingOptions } from './arguments/review-options.js';
import { LIST, TEXT, TEXTS } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface DiffOptions extends SourceOptions, CacheOptions, ReviewingOptions {
  /** Fields to leave out. `xattr:NAME` leaves out one xattr. */
  ignore?: readonly string[] | undefined;
  /** Where to look for the files' data, before a source is read again. */
  store?: StorePaths | undefined;
  /** Read the sources with this pin file's options. Its digest does not count. The default is a side that is a pin. */
  pin?: string | undefined;
}

const checkDiffCall = argumentChecker<DiffOptions>('diff', [SOURCE, SOURCE], {
  ...SOURCE_OPTIONS,
  ...CACHE_OPTIONS,
  ...REVIEWING_OPTIONS,
  ignore: LIST,
  store: TEXTS,
  pin: TEXT,
});

/** What differs between the images of two sources. The options apply to both. A side may be a pin file. */
export async function diff(a: Input, b: Input, options: DiffOptions = {}): Promise<DiffResult> {
  options = checkDiffCall(a, b, options);
  const { ignore, pin, store = [] } = options;
  const request = {
    ...requestOf({ ...options, onWarning: onceEach(options.onWarning) }),
    stores: [store].flat(),
  };
  ignoredFields(ignore);
  if (a === '-' && b === '-') throw invalidOption('only one source can be standard input');
  const review = { ...(await reviewOptionsOf(options)), ignore };
  // A store that is missing is an error even if no file turns out to need it.
  openStores(request.stores).close();
  return withCache(options, request.run, async (cache) => {
    const sources = [resolveSource(a), resolveSource(b)] as const;
    const job = { request: { ...request, cache }, review };
    const result =
      pin !== undefined || sources.some(isPinFile)
        ? await (await import('../check/sides/pins.js')).diffWithPins(sources, pin, job)
        : await diffSources(sources, job);
    warnIfCacheUnused(job.request, 'neither source is');
    return result;
  });
}
