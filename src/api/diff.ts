// The public function `diff`.
import { invalidOption } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import type { Cache } from '../build/cache/cache.js';
import { planReading, type PlannedImage } from '../build/pipeline/plan.js';
import { readSource } from '../build/pipeline/read.js';
import { warnIfCacheUnused, warnIfInsideSource } from '../build/pipeline/warnings.js';
import { resolveSource } from '../build/source-table.js';
import type { SourceData } from '../build/sources/data.js';
import { GUESS_NOTHING } from '../build/sources/kept-files.js';
import { LayerTrace } from '../build/sources/oci/trace.js';
import type { Input, Source } from '../build/sources/source.js';
import type { ReadSide } from '../check/contents/changes.js';
import { compare, ignoredFields } from '../check/diff/compare.js';
import { hasOtherData, sideOf } from '../check/diff/side.js';
import type { ComparedSide, DiffResult } from '../check/diff/types.js';
import { impliedProfile, warnOfMixedSides } from '../check/ostree/diff.js';
import { Exclusion } from '../formats/tree/exclusion.js';
import { openStores, type StorePaths } from '../store/reader.js';
import { paced } from '../system/process/pace.js';
import { CACHE_OPTIONS, withCache, type CacheOptions } from './arguments/cache-options.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, LIST, TEXTS } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface DiffOptions extends SourceOptions, CacheOptions {
  /** Fields to leave out. `xattr:NAME` leaves out one xattr. */
  ignore?: readonly string[] | undefined;
  /** Give each text file that differs its unified diff. */
  patch?: boolean | undefined;
  /** False does not look inside the files whose contents differ, which saves reading an archive again. */
  explain?: boolean | undefined;
  /** Where to look for the files' data, before a source is read again. */
  store?: StorePaths | undefined;
}

const checkDiffCall = argumentChecker<DiffOptions>('diff', [SOURCE, SOURCE], {
  ...SOURCE_OPTIONS,
  ...CACHE_OPTIONS,
  ignore: LIST,
  patch: FLAG,
  explain: FLAG,
  store: TEXTS,
});

interface Side extends ComparedSide, ReadSide {
  planned: PlannedImage;
}

/** Both sides may well give the same warning. */
function onceEach(warn: RunOptions['onWarning']): RunOptions['onWarning'] {
  const given = new Set<string>();
  return warn && ((message) => given.size < given.add(message).size && warn(message));
}

/** What differs between the images of two sources. The options apply to both. */
export async function diff(aInput: Input, bInput: Input, options: DiffOptions = {}): Promise<DiffResult> {
  options = checkDiffCall(aInput, bInput, options);
  const { ignore, profile, patch, explain = true, store } = options;
  const request = requestOf({ ...options, onWarning: onceEach(options.onWarning) });
  ignoredFields(ignore);
  if (aInput === '-' && bInput === '-') throw invalidOption('only one source can be standard input');
  const { image, run } = request;
  const stores = [store ?? []].flat();
  const needsData = patch || explain;
  // Both sides share one exclusion, so we warn of a pattern only if it matches on neither.
  const exclusion = await Exclusion.of(image);
  // A store that is missing is an error even if no file turns out to need it.
  openStores(stores).close();
  const opened: SourceData[] = [];
  const read = async (source: Source, cache: Cache | undefined, other?: Side): Promise<Side> => {
    const own = {
      ...request,
      image: { ...image, profile: profile ?? (other && impliedProfile(source, other.planned, other.tree)) },
      stores,
      exclusion,
      cache,
      trace: new LayerTrace(),
      wish: needsData ? GUESS_NOTHING : undefined,
    };
    warnIfInsideSource(source, { cache: cache?.path }, own);
    const reading = await readSource(source, own);
    opened.push(reading.data);
    const planned = await planReading(reading, request);
    if (!needsData) await opened.pop()!.close();
    return { ...(await sideOf(planned)), reading, planned, image: planned.applied };
  };
  return withCache(options, run, async (cache) => {
    const sources = [aInput, bInput].map(resolveSource);
    // A source with a profile of its own is read last, since the other side decides whether that applies.
    const readsBFirst = sources[0]!.ownProfile !== undefined && !sources[1]!.ownProfile;
    try {
      const first = await read(sources[readsBFirst ? 1 : 0]!, cache);
      const second = await read(sources[readsBFirst ? 0 : 1]!, cache, first);
      const [a, b] = readsBFirst ? [second, first] : [first, second];
      warnIfCacheUnused({ ...request, cache }, 'neither source is');
      if (!profile) warnOfMixedSides([a, b], run);
      exclusion?.warnOfUnused(run);
      const result = await paced(compare(a, b, { ...image, ignore }), run);
      if (needsData && hasOtherData(result, patch))
        await (await import('../check/contents/changes.js')).addFromData(result, a, b, { explain, patch });
      return result;
    } finally {
      for (const data of opened) await data.close();
    }
  });
}
