// A whole build: fills the store, makes it durable, and only then lets the image appear.
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { inBackground, type RunOptions } from '../../base/run.js';
import { isComposefs } from '../../formats/erofs/read/superblock.js';
import { checkDistinct, headOfExisting, pathInside } from '../../system/files/filesystem.js';
import type { Sink } from '../../system/streams/given-streams.js';
import { checkDestination } from '../../system/files/output-file.js';
import { pacedEach, pacedPaths } from '../../system/process/pace.js';
import { SkippedObjects } from '../sources/oci/layer-data.js';
import type { Source } from '../sources/source.js';
import { Examination } from '../../store/examine.js';
import { withStores } from '../../store/reader.js';
import { refuseOstreeRepository } from '../../store/repository/recognise.js';
import { StoreWriter, type StoreSummary } from '../../store/write/writer.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { VERITY_MODES, type VerityMode } from '../../system/verity/kernel.js';
import {
  entriesOf,
  planImage,
  resultOf,
  warnIfNotOstreeDigest,
  type DigestResult,
  type PlannedImage,
} from './plan.js';
import { publishImage } from '../../store/publish.js';
import { checkRequest, type PlanRequest } from './read.js';
import { warnIfCacheUnused, warnIfInsideSource } from './warnings.js';

export interface BuildResult extends DigestResult {
  /** Null without a store. */
  objects: StoreSummary | null;
  /** Whether the image file has the kernel's fs-verity. */
  imageHasVerity: boolean;
}

/** Where a build's results go. */
export interface BuildTarget {
  /** With none, the build gives just the digest. */
  output: string | Sink | undefined;
  store: string | undefined;
  objectVerity: VerityMode;
  imageVerity: VerityMode;
  /** Runs before anything is published, and stops the build by throwing. */
  approve?: ((planned: PlannedImage) => Promise<void>) | undefined;
}

function checkNotSwapped(image: string): void {
  const head = headOfExisting(image);
  if (head && !isComposefs(head))
    throw invalidOption(
      `the source is an image and ${showText(image)} is not, so the arguments look swapped; remove it if they are right`,
    );
}

/**
 * The writer's numbers for the objects that the image needs. An archive may have replaced some that it brought, and a
 * dump has brought none. Undefined for a directory, which brings just the needed ones.
 */
export async function neededObjects(
  source: Source,
  { tree }: PlannedImage,
  { objects }: StoreWriter,
  run: RunOptions,
): Promise<number[] | undefined> {
  if (source.directory !== undefined) return undefined;
  const { table } = await tree();
  const ids: number[] = [];
  await pacedEach(
    table.externalFiles(),
    (row) => table.isNamedByDigest(row) && ids.push(objects.noteRow(table, row)),
    run,
  );
  return ids;
}

/** Counts the objects that a store which is only read has and lacks, and says that nothing was written. */
async function lookInStore(store: string, { tree }: PlannedImage, run: RunOptions): Promise<StoreSummary> {
  const { table } = await tree();
  const sizes = new Map<string, number>();
  await pacedEach(table.externalFiles(), (row) => sizes.set(table.data(row)!, table.size[row]!), run);
  const paths = await pacedPaths(sizes.keys(), String, run);
  const found = existsSync(store)
    ? await withStores(store, (stores) => Examination.of(stores, paths, { asksKernel: true }, run))
    : undefined;
  const reused = [...sizes.values()].filter(
    (size, at) => found?.failures.has(at) === false && found.sizes[at] === size,
  ).length;
  run.onWarning?.(
    'with --profile ostree, --store is only read, and nothing was written there: the image names its objects as the objects/ of a bare ostree repository does. Leave out the profile to fill a store.',
  );
  return {
    added: 0,
    reused,
    missing: sizes.size - reused,
    withVerity: found?.kernel.sizes.filter(Boolean).length ?? 0,
  };
}

function checkTarget(source: Source, image: string | undefined, { store, objectVerity }: BuildTarget): void {
  if (!VERITY_MODES.includes(objectVerity))
    throw invalidOption(`--verity must be off, try or require, not ${objectVerity}`);
  if (store === '' || image === '')
    throw invalidOption(`the path of the ${store === '' ? 'store' : 'image'} is empty`);
  refuseOstreeRepository(image);
  // Making the store may make the image's directory too.
  if (image !== undefined && (store === undefined || pathInside(dirname(image), store) === undefined))
    checkDestination(image);
  if (source.path !== undefined && image !== undefined) checkDistinct(source.path, image);
}

export async function writeImage(
  source: Source,
  target: BuildTarget,
  asked: PlanRequest,
): Promise<BuildResult> {
  const { output, store, imageVerity, approve } = target;
  const { run, cache } = asked;
  const image = typeof output === 'string' ? output : undefined;
  checkRequest(asked);
  checkTarget(source, image, target);
  // ostree's image names its objects as a bare repository does, and only ostree writes those.
  const stores = store !== undefined && asked.image.profile === 'ostree' ? [store] : undefined;
  const writer = store === undefined || stores ? undefined : new StoreWriter(store, target.objectVerity, run);
  const skipped = writer && new SkippedObjects(writer);
  const onSkipped = skipped?.markEarly.bind(skipped);
  const request = { ...asked, writer, stores, onSkipped, exclusion: await Exclusion.of(asked.image) };
  warnIfInsideSource(source, { image, store, cache: cache?.path }, request);

  let finishing: Promise<StoreSummary | null> = Promise.resolve(null);
  try {
    const planned = await planImage(source, request);
    if (cache) warnIfCacheUnused([{ source, traits: planned.traits }], asked);
    // A pin's exclusions were looked at when it was made.
    if (!approve) request.exclusion?.warnOfUnused(run);
    if (planned.traits.isImage && image !== undefined) checkNotSwapped(image);
    await approve?.(planned);
    warnIfNotOstreeDigest(planned, run);
    if (stores) finishing = inBackground(lookInStore(stores[0]!, planned, run));
    const entries = await entriesOf(planned);
    // The disk takes the objects while the image is worked out.
    if (writer) {
      const needed = await neededObjects(source, planned, writer, run);
      const staging = cache && needed && skipped?.stage(cache, needed, run);
      finishing = inBackground(Promise.resolve(staging).then(() => writer.finish(needed)));
    }
    const { digest, imageHasVerity } =
      output === undefined
        ? { digest: await planned.digest(), imageHasVerity: false }
        : await publishImage(planned, { output, imageVerity, writer, objectsDurable: finishing }, run);
    return { ...resultOf(planned, digest, entries), objects: await finishing, imageHasVerity };
  } finally {
    await Promise.allSettled([finishing, skipped?.settle()]);
    writer?.close();
  }
}
