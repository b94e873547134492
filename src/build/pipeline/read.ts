// The pipeline's first step: from a request to a source that has been read.
import { chosenHash } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { invalidOption } from '../../base/errors.js';
import { checkInteger } from '../../base/run.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { profileOf } from '../../formats/options/profiles.js';
import { changesData } from '../../formats/options/rules.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { checkNetworkOptions } from '../../remote/http/options.js';
import type { ProfileSteps } from '../profiles/steps.js';
import type { Wish } from '../sources/kept-files.js';
import { openReading, type DataNeeds, type Reading } from '../sources/reading.js';
import type { ReadRequest, Source } from '../sources/source.js';
import { checkImageOptions } from './check-options.js';
import type { PlannedImage } from './lay-out.js';

/** Defaults for a source that is a tree. They leave a source that is an image as it is. */
export interface TreeDefaults {
  /** The default for `clampMtime`. */
  sourceDateEpoch?: number | undefined;
  /** Takes the place of `minVersion`. */
  minVersionForTrees?: number | undefined;
}

/** What a pin asks of a job. */
export interface PinnedDuties {
  /** A source that is an image stays as it is, whatever the options. */
  keepsImage?: boolean | undefined;
  /** Runs before the job does anything with the image, and stops it by throwing. */
  approve?: ((planned: PlannedImage, reading: Reading) => Promise<void>) | undefined;
}

/** What a job asks of the pipeline. Each step takes its own part. */
export type PlanRequest = Omit<ReadRequest, 'hash' | 'kept'> &
  Omit<DataNeeds, 'needsAll'> &
  TreeDefaults &
  PinnedDuties;

export function checkRequest({ image, run, sourceDateEpoch }: PlanRequest): void {
  checkImageOptions(image);
  checkNetworkOptions(run);
  checkInteger('--threads', run.threads, 1, 2 ** 31 - 1);
  checkInteger('SOURCE_DATE_EPOCH', sourceDateEpoch, 0, Number.MAX_SAFE_INTEGER);
}

/** The steps are loaded only for a job that has a profile, because start-up is most of a small job. */
export const stepsOf = async ({ profile }: ImageOptions): Promise<ProfileSteps | undefined> =>
  profile && (await import('../profile-table.js')).PROFILE_STEPS[profile];

/** The caller closes the reading's `data`. */
export async function readSource(source: Source, request: PlanRequest): Promise<Reading> {
  checkRequest(request);
  const profile = profileOf(request.image);
  const image = profile.isLikeComposefsRs
    ? { ...request.image, hash: request.image.hash ?? profile.hash }
    : request.image;
  const exclusion = request.exclusion ?? (await Exclusion.of(image));
  if (source.hash && image.hash && source.hash !== image.hash)
    throw invalidOption(
      `the tree has ${source.hash} digests; for ${image.hash}, read its files into it with the option hash`,
    );
  const ofRules = image.normalize && (await import('./normalize.js')).wishOfRules(image);
  const wishes = [(await stepsOf(image))?.wish, ofRules, request.wish].filter((one) => one !== undefined);
  const wish: Wish | undefined =
    wishes.length < 2
      ? wishes[0]
      : (file, kept) => wishes.reduce<ReturnType<Wish>>((place, one) => place || one(file, kept), false);
  const needsAll = request.toExport !== undefined || profile.namesObjects;
  // What a rule replaces or leaves out, such as a private key, must not reach the store.
  const mayDropFiles = request.mayDropFiles || changesData(image);
  return openReading(
    source,
    { ...request, image, hash: chosenHash(image), exclusion, mayDropFiles },
    { stores: request.stores, wish, needsAll, sifts: request.sifts || ofRules !== undefined },
    needsAll || wishes.some((one) => one !== ofRules),
  );
}

/** Runs a job on a source. Its files' data can be had until the job ends. */
export async function withReading<T>(
  source: Source,
  request: PlanRequest,
  job: (reading: Reading) => Promise<T>,
): Promise<T> {
  const reading = await readSource(source, request);
  return closing(reading.data, () => job(reading));
}
