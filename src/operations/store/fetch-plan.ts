// Which objects a fetch must get, and which it cannot.
import { existsSync } from 'node:fs';
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { locate, unexamined } from '../../store/examine.js';
import { withStores } from '../../store/reader.js';
import { objectPath } from '../../tree/object-name.js';
import {
  allFiles,
  isNamedByDigest,
  traceFiles,
  type Affected,
  type ExternalFile,
  type ImageFiles,
} from '../references.js';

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
  options: RunOptions,
): Promise<ExternalFile[]> {
  if (!existsSync(directory)) return files;
  const found = new Map(
    files
      .flatMap((file) => file.object ?? [])
      .sort()
      .map((path) => [path, unexamined(path)]),
  );
  await withStores(directory, (stores) => locate(stores, [...found.values()], options));
  return files.filter((file) => {
    const object = found.get(file.object!);
    return !object || object.failure !== undefined || object.size !== file.size;
  });
}

/** Fetching any other payload would let an image put data under the name of another digest. */
export function splitFiles(trees: readonly ImageFiles[]): {
  fetchable: ExternalFile[];
  others: ExternalFile[];
} {
  const files = allFiles(trees);
  return { fetchable: files.filter(isNamedByDigest), others: files.filter((file) => !isNamedByDigest(file)) };
}

/** `failed` has the reason for each digest that no mirror had. */
export function describeFailures(
  trees: readonly ImageFiles[],
  failed: Map<string, string>,
  unfetchable: ExternalFile[],
): FetchFailure[] {
  const failures = new Map<string, FetchFailure>();
  for (const [digest, message] of [...failed].sort())
    failures.set(digest, { object: show(objectPath(digest)), message, affected: [] });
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
    traceFiles(trees, (file) => {
      const failure = isNamedByDigest(file) ? failures.get(file.digest!) : skipped.get(file);
      return failure?.affected;
    });
  }
  return [...failures.values()];
}
