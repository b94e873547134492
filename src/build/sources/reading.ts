// Reads a source, and keeps the way to its files' data open for the job.
import { SourceData } from './data.js';
import { KeptFiles, type Wish } from './kept-files.js';
import type { ReadRequest, Source, SourceContent } from './source.js';

/** What a job says beforehand of the data that it will ask for, since an archive's data passes by in its own order. */
export interface DataNeeds {
  /** Where to look for data first. */
  stores?: readonly string[] | undefined;
  /** Must be set if the job may call `gather`. */
  wish?: Wish | undefined;
  /** Must be set if the job may ask for all the data. No store is filled then. */
  needsAll?: boolean | undefined;
  /** Must be set if the job may call `sift`. Its wish must then cover all that it may choose. */
  sifts?: boolean | undefined;
}

/** A source that has been read. Closing `data` ends it. */
export interface Reading {
  source: Source;
  request: ReadRequest;
  content: SourceContent;
  data: SourceData;
}

/** `isWanted` is false if the wish is only that of the rules of `--normalize`. */
export async function openReading(
  source: Source,
  given: ReadRequest,
  { stores = [], wish, needsAll, sifts }: DataNeeds,
  isWanted = wish !== undefined,
): Promise<Reading> {
  const kept = wish && new KeptFiles(wish);
  // It is loaded on demand, because start-up is most of a small job.
  const scratch =
    needsAll && source.dataFolder === undefined
      ? new (await import('../../store/write/scratch.js')).ScratchStore(given.run)
      : undefined;
  // The cache has no data, so it cannot stand in for a layer whose files the job must see.
  const cache = scratch || (sifts && source.dataFolder === undefined) ? undefined : given.cache;
  const request = { ...given, kept, cache, ...(scratch && { writer: scratch.writer }) };
  try {
    const content = await source.read(request);
    return {
      source,
      request,
      content,
      data: new SourceData(source, content, { stores, kept, scratch, isWanted }, given.run),
    };
  } catch (error) {
    kept?.close();
    await scratch?.remove();
    throw error;
  }
}
