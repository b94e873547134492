// Which objects a fetch must get, and which it cannot.
import { existsSync } from 'node:fs';
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import { locate, unexamined } from '../../store/examine.js';
import { withStores } from '../../store/reader.js';
import type { StoreObject } from '../../store/writer.js';
import type { Inode } from '../../tree/inode.js';
import { objectPath } from '../../tree/object-name.js';
import { externalFiles, objectOf, traceFiles, type Affected, type ImageTree } from '../references.js';

export interface FetchFailure {
  /** The path in the store. Null for the files that cannot be fetched at all. */
  object: string | null;
  message: string;
  affected: Affected[];
}

/** Fetching any other payload would let an image put data under the name of another digest. */
export const isFetchable = (file: Inode): boolean =>
  file.digest !== undefined && objectOf(file) === objectPath(file.digest);

/** Those of the files that the store lacks. It changes nothing. */
export async function absentFrom(directory: string, files: Inode[], options: RunOptions): Promise<Inode[]> {
  if (!existsSync(directory)) return files;
  const found = new Map(
    files
      .flatMap((file) => objectOf(file) ?? [])
      .sort()
      .map((path) => [path, unexamined(path)]),
  );
  await withStores(directory, (stores) => locate(stores, [...found.values()], options));
  return files.filter((file) => {
    const object = found.get(objectOf(file)!);
    return !object || object.failure !== undefined || object.size !== file.size;
  });
}

export const distinctObjects = (files: Inode[]): Map<string, StoreObject> =>
  new Map(files.map(({ digest, size }) => [digest!, { digest: digest!, size }]));

export function splitFiles(trees: readonly ImageTree[]): { fetchable: Inode[]; others: Inode[] } {
  const files = externalFiles(trees);
  return { fetchable: files.filter(isFetchable), others: files.filter((file) => !isFetchable(file)) };
}

/** `failed` has the reason for each digest that no mirror had. */
export function describeFailures(
  trees: readonly ImageTree[],
  failed: Map<string, string>,
  unfetchable: Inode[],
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
      const failure = isFetchable(file) ? failures.get(file.digest!) : skipped.get(file);
      return failure && [failure.affected];
    });
  }
  return [...failures.values()];
}
