// Which objects a fetch must get, and which it cannot.
import { existsSync } from 'node:fs';
import { compareBytes } from '../../base/bytes.js';
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { forEach, sorted, type Steps } from '../../base/steps.js';
import { pacedEach, pacedFilter, pacedPaths } from '../../system/process/pace.js';
import { Examination } from '../../store/examine.js';
import { withStores } from '../../store/reader.js';
import { objectPath } from '../../formats/tree/object-name.js';
import {
  allFiles,
  isNamedByDigest,
  traceFiles,
  type Affected,
  type ExternalFile,
  type ImageFiles,
} from '../../store/references.js';

export interface FetchFailure {
  /** The path in the store. Null for the files that cannot be fetched at all. */
  object: string | null;
  message: string;
  affected: Affected[];
}

/** Those of the files that the store lacks. It changes nothing. */
export async function absentFrom(
  directory: string,
  files: ExternalFile[],
  run: RunOptions,
): Promise<ExternalFile[]> {
  if (!existsSync(directory)) return files;
  const named = await pacedFilter(files, (file) => file.object, run);
  const paths = await pacedPaths(named, (file) => file.object!, run);
  const { failures, sizes } = await withStores(directory, (stores) => Examination.of(stores, paths, {}, run));
  const present = new Set<ExternalFile>();
  await pacedEach(
    named,
    (file, index) => !failures.has(index) && sizes[index] === file.size && present.add(file),
    run,
  );
  return pacedFilter(files, (file) => !present.has(file), run);
}

/** Picks the files whose objects are named by digest. Fetching others could put data under another digest's name. */
export async function splitFiles(
  images: readonly ImageFiles[],
  run: RunOptions,
): Promise<Record<'fetchable' | 'others', ExternalFile[]>> {
  const split = { fetchable: [] as ExternalFile[], others: [] as ExternalFile[] };
  await pacedEach(
    allFiles(images),
    (file) => split[isNamedByDigest(file) ? 'fetchable' : 'others'].push(file),
    run,
  );
  return split;
}

/** The failures, with the paths that each affects. `failed` has the reason for each digest that no mirror had. */
export function* describeFailures(
  images: readonly ImageFiles[],
  failed: Map<string, string>,
  unfetchable: ExternalFile[],
): Steps<FetchFailure[]> {
  const failures = new Map<string, FetchFailure>();
  yield* forEach(yield* sorted([...failed.keys()], compareBytes), (digest) =>
    failures.set(digest, { object: show(objectPath(digest)), message: failed.get(digest)!, affected: [] }),
  );
  const skipped = new Map(
    unfetchable.map((file) => {
      const message =
        file.digest === undefined
          ? 'not fetched, because the image records no digest to check'
          : 'not fetched, because the payload is not the name of the digest';
      return [file, upsert(failures, message, () => ({ object: null, message, affected: [] }))];
    }),
  );
  if (failures.size > 0) {
    yield* traceFiles(images, (file) => {
      const failure = isNamedByDigest(file) ? failures.get(file.digest!) : skipped.get(file);
      return failure?.affected;
    });
  }
  return [...failures.values()];
}
