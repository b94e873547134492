// The public function `diff`.
import { invalidOption } from '../base/errors.js';
import type { Cache } from '../build/cache/cache.js';
import { compare, ignoredFields } from '../check/diff/compare.js';
import { sideOf } from '../check/diff/side.js';
import type { Change, ComparedSide, DiffResult } from '../check/diff/types.js';
import { planImage } from '../build/pipeline/plan.js';
import { warnIfCacheUnused, warnIfInsideSource } from '../build/pipeline/warnings.js';
import type { Folder } from '../system/files/folder.js';
import { paced, pause } from '../system/process/pace.js';
import { hasOstreeNames } from '../build/ostree/reshape.js';
import { LayerTrace } from '../build/sources/oci/trace.js';
import { resolveSource } from '../build/source-table.js';
import type { Input, ReadRequest, Source, SourceTraits } from '../build/sources/source.js';
import { withStores, type StorePaths } from '../store/reader.js';
import { Exclusion } from '../formats/tree/exclusion.js';
import { CACHE_OPTIONS, withCache, type CacheOptions } from './arguments/cache-options.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, LIST, TEXTS } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface DiffOptions extends SourceOptions, CacheOptions {
  /** Fields to leave out. `xattr:NAME` leaves out one xattr. */
  ignore?: readonly string[] | undefined;
  /** Give each text file that differs its unified diff. */
  patch?: boolean | undefined;
  /** Where `patch` looks for the files' data, before it reads a source again. The profile `ostree` looks there too. */
  store?: StorePaths | undefined;
}

const checkDiffCall = argumentChecker<DiffOptions>('diff', [SOURCE, SOURCE], {
  ...SOURCE_OPTIONS,
  ...CACHE_OPTIONS,
  ignore: LIST,
  patch: FLAG,
  store: TEXTS,
});

/** A side with what it takes to read its source again. */
interface ReadSide extends ComparedSide {
  source: Source;
  traits: SourceTraits;
  request: ReadRequest;
}

async function addPatches(changes: Change[], a: ReadSide, b: ReadSide, stores: Folder[]): Promise<void> {
  const { changedFiles, isSmallEnough, PatchMaker } = await import('../check/diff/patches.js');
  const { FilesAtHand } = await import('../build/sources/at-hand.js');
  const { run } = a.request;
  const files = await paced(changedFiles(changes, a.tree, b.tree), run);
  const wanted = files.filter(isSmallEnough);
  const maker = new PatchMaker(
    new FilesAtHand(
      a.source,
      a.traits,
      a.request,
      stores,
      wanted.flatMap(({ before }) => before ?? []),
    ),
    new FilesAtHand(
      b.source,
      b.traits,
      b.request,
      stores,
      wanted.flatMap(({ after }) => after ?? []),
    ),
  );
  for (const file of files) {
    await maker.addTo(file);
    await pause(run);
  }
}

/** What differs between the images of two sources. The options apply to both. */
export async function diff(aInput: Input, bInput: Input, options: DiffOptions = {}): Promise<DiffResult> {
  options = checkDiffCall(aInput, bInput, options);
  const { ignore, hardlinks, profile, patch, store } = options;
  const request = requestOf(options);
  ignoredFields(ignore);
  if (aInput === '-' && bInput === '-') throw invalidOption('only one source can be standard input');
  const storePaths = [store ?? []].flat();
  if (!patch && profile !== 'ostree' && storePaths.length > 0) throw invalidOption('--store needs --patch');
  // What is on one side alone is just what an exclusion is for.
  const exclusion = await Exclusion.of(request.image);
  const read = async (source: Source, cache: Cache | undefined, other?: ReadSide): Promise<ReadSide> => {
    // A commit is compared with an image that ostree made as ostree would have made it.
    const implied =
      source.commit && !profile && other?.traits.isImage && hasOstreeNames(other)
        ? { profile: 'ostree' as const }
        : {};
    const trace = new LayerTrace();
    const traced = {
      ...request,
      image: { ...request.image, ...implied },
      stores: storePaths,
      exclusion,
      cache,
      trace,
    };
    warnIfInsideSource(source, { cache: cache?.path }, traced);
    const planned = await planImage(source, traced);
    const { traits, applied: image, hash } = planned;
    const side = await sideOf({ ...planned, trace });
    return { ...side, source, traits, request: { image, hash, run: request.run, cache } };
  };
  return withStores(store, (stores) =>
    withCache(options, request.run, async (cache) => {
      const sources = [aInput, bInput].map(resolveSource);
      const isTurned = sources[0]!.commit !== undefined && !sources[1]!.commit;
      const first = await read(sources[isTurned ? 1 : 0]!, cache);
      const second = await read(sources[isTurned ? 0 : 1]!, cache, first);
      const [a, b] = isTurned ? [second, first] : [first, second];
      if (cache) warnIfCacheUnused([a, b], request);
      if (!profile && hasOstreeNames(a) !== hasOstreeNames(b) && (hasOstreeNames(a) ? b : a).traits.hasData)
        request.run.onWarning?.(
          "one side is ostree's image; pass --profile ostree to take the other as ostree would",
        );
      exclusion?.warnOfUnused(request.run);
      const result = await paced(compare(a, b, { ignore, hardlinks, profile }), request.run);
      if (patch) await addPatches(result.changes, a, b, stores);
      return result;
    }),
  );
}
