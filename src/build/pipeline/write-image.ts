// A whole build: fills the store, makes it durable, and only then lets the image appear.
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { closing } from '../../base/closing.js';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { inBackground } from '../../base/run.js';
import { isComposefs } from '../../formats/erofs/read/superblock.js';
import { profileOf } from '../../formats/options/profiles.js';
import { changesData } from '../../formats/options/rules.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { publishImage } from '../../store/publish.js';
import { refuseOstreeRepository } from '../../store/repository/recognise.js';
import { StoreWriter, type StoreSummary } from '../../store/write/writer.js';
import { checkDistinct, headOfExisting, pathInside } from '../../system/files/filesystem.js';
import { checkDestination } from '../../system/files/output-file.js';
import type { Sink } from '../../system/streams/given-streams.js';
import { VERITY_MODES, type VerityMode } from '../../system/verity/kernel.js';
import type { Reading } from '../sources/reading.js';
import type { Source } from '../sources/source.js';
import { planReading, resultOf, type DigestResult } from './plan.js';
import { checkRequest, stepsOf, withReading, type PlanRequest } from './read.js';
import { warnIfCacheUnused, warnIfInsideSource, warnIfProfileLacks } from './warnings.js';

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
}

function checkNotSwapped(image: string): void {
  const head = headOfExisting(image);
  if (head && !isComposefs(head))
    throw invalidOption(
      `the source is an image and ${showText(image)} is not, so the arguments look swapped; remove it if they are right`,
    );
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

/** Plans the image, and publishes it once the store has its objects. */
async function planAndPublish(
  reading: Reading,
  target: BuildTarget,
  request: PlanRequest,
): Promise<BuildResult> {
  const { output, store, imageVerity } = target;
  const { run, writer, exclusion } = request;
  const planned = await planReading(reading, request);
  warnIfCacheUnused(request);
  exclusion?.warnOfUnused(run);
  if (planned.wasImage && typeof output === 'string') checkNotSwapped(output);
  warnIfProfileLacks(planned, run);
  const tree = await planned.tree();
  const finishStore = async (): Promise<StoreSummary | null> => {
    if (writer) return reading.data.finishStore(writer, tree, request.image);
    return store === undefined ? null : (await stepsOf(request.image))!.lookInStore!(store, tree, run);
  };
  // The disk takes the objects while the image is worked out.
  const objectsDurable = inBackground(finishStore());
  try {
    const { digest, imageHasVerity } =
      output === undefined
        ? { digest: await planned.digest(), imageHasVerity: false }
        : await publishImage(planned, { output, imageVerity, writer, objectsDurable }, run);
    return { ...resultOf(planned, digest, tree.table.count), objects: await objectsDurable, imageHasVerity };
  } finally {
    await Promise.allSettled([objectsDurable]);
  }
}

export async function writeImage(
  source: Source,
  target: BuildTarget,
  given: PlanRequest,
): Promise<BuildResult> {
  const { output, store } = target;
  const image = typeof output === 'string' ? output : undefined;
  checkRequest(given);
  checkTarget(source, image, target);
  const { namesObjects } = profileOf(given.image);
  // The rules may find the data of an image's files in the store that they add to.
  const isRead = store !== undefined && (namesObjects || (changesData(given.image) && existsSync(store)));
  const stores = isRead ? [store] : undefined;
  const writer =
    store === undefined || namesObjects ? undefined : new StoreWriter(store, target.objectVerity, given.run);
  const request = {
    ...given,
    writer,
    stores,
    exclusion: given.exclusion ?? (await Exclusion.of(given.image)),
  };
  warnIfInsideSource(source, { image, store, cache: given.cache?.path }, request);
  return closing(writer, () =>
    withReading(source, request, (reading) => planAndPublish(reading, target, request)),
  );
}
