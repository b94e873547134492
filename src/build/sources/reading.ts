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
}

/** A source that has been read. Closing `data` ends it. */
export interface Reading {
  source: Source;
  request: ReadRequest;
  content: SourceContent;
  data: SourceData;
}

export async function openReading(
  source: Source,
  given: ReadRequest,
  { stores = [], wish, needsAll }: DataNeeds,
): Promise<Reading> {
  const kept = wish && new KeptFiles(wish);
  // It is loaded on demand, because start-up is most of a small job.
  const scratch =
    needsAll && source.dataFolder === undefined
      ? new (await import('../../store/write/scratch.js')).ScratchStore(given.run)
      : undefined;
  // The cache has no data, so it cannot stand in for what the scratch store needs.
  const request = { ...given, kept, ...(scratch && { writer: scratch.writer, cache: undefined }) };
  try {
    const content = await source.read(request);
    return {
      source,
      request,
      content,
      data: new SourceData(source, content, { stores, kept, scratch }, given.run),
    };
  } catch (error) {
    kept?.close();
    await scratch?.remove();
    throw error;
  }
}
