// Counts what a store holds, and how much of it each image uses.
import type { HashAlgorithm } from '../../base/algorithms.js';
import type { Bytes } from '../../base/bytes.js';
import type { Paths } from '../../base/paths.js';
import type { RunOptions } from '../../base/run.js';
import { amountOf, type Amount } from '../../store/amount.js';
import { Examination } from '../../store/examine.js';
import { takeInventory, type StoreFile } from '../../store/inventory.js';
import { allFiles, readImageFiles, type ExternalFile } from '../../store/references.js';
import type { Folder } from '../../system/files/folder.js';
import { pacedEach, pacedPaths } from '../../system/process/pace.js';
import { kernelDigests } from '../../system/verity/kernel.js';
import type { RepositoryContents } from './repository.js';

export interface StoreStats extends Amount {
  withVerity: number;
  /** Files that are not named like objects, temporary ones included. */
  strays: number;
  /** `shared` is what another of the given images uses too. */
  images: { image: string; shared: Amount; own: Amount; missing: Amount }[];
  /** What none of the images uses. Null if none was given. */
  unused: Amount | null;
  /** Only in a repository of composefs-rs. Its images count as given, and what its streams need is not unused. */
  repository?: { hash: HashAlgorithm | null; requiresVerity: boolean; streams: number };
  /** Only in an ostree repository. Its refs count as images, and what they lack has no known size. */
  ostree?: { mode: string; refs: number };
}

export const pathsOf = (files: readonly StoreFile[], run: RunOptions): Promise<Paths> =>
  pacedPaths(files, ({ path }) => path, run);

/** How many of the files have the kernel's fs-verity. */
export async function countWithVerity(
  store: Folder,
  files: readonly StoreFile[],
  run: RunOptions,
): Promise<number> {
  const measured = await kernelDigests(store, await pathsOf(files, run), undefined, run);
  return typeof measured === 'string' ? 0 : files.length - measured.failures.indices().length;
}

/** Counts the objects, in all and by image. The images of a repository count beside those that are `given`. */
export async function gatherStats(
  store: Folder,
  repository: RepositoryContents | undefined,
  given: readonly string[],
  run: RunOptions,
): Promise<StoreStats> {
  if (repository?.faults.length)
    run.onWarning?.(
      'the repository has damaged links, images or streams, which are not counted; "cfs store verify" lists them',
    );
  const users = new Map<Bytes, number>();
  const uses = [];
  for (const image of new Set([...given, ...(repository?.images ?? [])])) {
    const files = new Map<Bytes, ExternalFile>();
    const all = allFiles(await readImageFiles([image], run));
    await pacedEach(all, (file) => file.object && files.set(file.object, file), run);
    await pacedEach(files.keys(), (path) => users.set(path, (users.get(path) ?? 0) + 1), run);
    uses.push({ image, files: [...files.values()] });
  }

  const { objects, impostors, strays, temporaries } = await takeInventory(store, run);
  const withVerity = await countWithVerity(store, objects, run);
  // A payload need not be named like an object, so the inventory may not have it.
  const used = await pacedPaths(users.keys(), String, run);
  const { failures, sizes } = await Examination.of([store], used, {}, run);
  const found = new Map<Bytes, number | undefined>();
  await pacedEach(users.keys(), (path, index) => failures.has(index) || found.set(path, sizes[index]), run);

  const isPresent = ({ object, size }: ExternalFile): boolean => found.get(object!) === size;
  const images = [];
  for (const { image, files } of uses) {
    images.push({
      image,
      shared: await amountOf(files, run, (file) => isPresent(file) && users.get(file.object!)! > 1),
      own: await amountOf(files, run, (file) => isPresent(file) && users.get(file.object!) === 1),
      missing: await amountOf(files, run, (file) => !isPresent(file)),
    });
  }
  return {
    ...(await amountOf(objects, run)),
    withVerity,
    strays: store.path === repository?.path ? 0 : impostors.length + strays.length + temporaries.length,
    images,
    unused:
      images.length > 0 || repository
        ? await amountOf(objects, run, ({ path }) => !users.has(path) && !repository?.needed.has(path))
        : null,
    ...(repository && {
      repository: {
        hash: repository.hash ?? null,
        requiresVerity: repository.requiresVerity,
        streams: repository.streamCount,
      },
    }),
  };
}
