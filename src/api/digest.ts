// The public function `digest`.
import { ComposefsError, invalidOption } from '../base/errors.js';
import type { PlannedImage } from '../build/pipeline/lay-out.js';
import { entriesOf, planImage, resultOf, type DigestResult } from '../build/pipeline/plan.js';
import type { PlanRequest } from '../build/pipeline/read.js';
import { warnIfCacheUnused, warnIfInsideSource, warnIfProfileLacks } from '../build/pipeline/warnings.js';
import { kernelArgument } from '../build/profiles/boot/kernel-argument.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { profileOf } from '../formats/options/profiles.js';
import { Exclusion } from '../formats/tree/exclusion.js';
import { hashesIn } from '../formats/tree/hashes.js';
import { CACHE_OPTIONS, withCache, type CacheOptions } from './arguments/cache-options.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface DigestOptions extends PinnedOptions, CacheOptions {
  /** Also give the kernel argument. With no profile and no `formatVersion`, the image is then of format 1. */
  karg?: boolean | undefined;
  /** Mark that argument with `?`, so that the machine boots without fs-verity too. */
  allowMissingVerity?: boolean | undefined;
}

/** An image has a digest even if its tree cannot be read. */
async function entriesIn(planned: PlannedImage, { image, run }: PlanRequest): Promise<number> {
  try {
    const isHashImplied = planned.wasImage && !image.hash && !image.profile;
    if (isHashImplied && hashesIn((await planned.tree()).table).join() === 'sha512')
      run.onWarning?.(
        'its files have SHA-512 digests, and this one is SHA-256; pass --hash sha512 for the other',
      );
    return await entriesOf(planned);
  } catch (error) {
    if (!(error instanceof ComposefsError) || error.code !== 'INVALID_IMAGE') throw error;
    run.onWarning?.(error.message);
    return 0;
  }
}

const checkDigestCall = argumentChecker<DigestOptions>('digest', [SOURCE], {
  ...PINNED_OPTIONS,
  ...CACHE_OPTIONS,
  karg: FLAG,
  allowMissingVerity: FLAG,
});

/** The digest that `build` would give. For an image that no option changes, it is that file's. */
export async function digest(
  source: Input,
  options: DigestOptions = {},
): Promise<DigestResult & { karg?: string }> {
  options = checkDigestCall(source, options);
  const { karg, allowMissingVerity, pin } = options;
  const resolved = resolveSource(source);
  const given = await pinnedRequestOf(resolved, options);
  const { profile, minVersion, maxVersion } = given.image;
  if (karg && (minVersion === 0 || (maxVersion === 0 && minVersion !== 1)))
    throw invalidOption('--karg is for format 1, so the version options cannot ask for format 0');
  if (karg && profileOf(given.image).sealsCommits)
    throw invalidOption(
      'ostree takes its digest from the commit, and not from a kernel argument, so --karg does not apply',
    );
  if (allowMissingVerity && !karg)
    throw invalidOption('--allow-missing-verity is part of the kernel argument, so it needs --karg');
  const isExact = (profile ?? given.image.formatVersion ?? pin) !== undefined;
  const request = { ...given, minVersionForTrees: karg && !isExact ? 1 : undefined };
  return withCache(options, request.run, async (cache) => {
    const exclusion = request.exclusion ?? (await Exclusion.of(request.image));
    warnIfInsideSource(resolved, { cache: cache?.path }, { exclusion, run: request.run });
    const planned = await planImage(resolved, { ...request, exclusion, cache });
    exclusion?.warnOfUnused(request.run);
    warnIfCacheUnused({ ...request, cache });
    const { formatVersion } = planned;
    warnIfProfileLacks(planned, request.run);
    if (karg && !profile && !planned.wasImage)
      request.run.onWarning?.(
        'bootc and composefs-rs reshape a tree before they boot it; for their digest, pass --profile bootc',
      );
    if (karg && formatVersion === 0 && !profile)
      throw invalidOption(
        `--karg is for format 1, and this image has format ${formatVersion}; build it with --format-version=1`,
      );
    const result = resultOf(planned, await planned.digest(), await entriesIn(planned, request));
    return karg
      ? { ...result, karg: kernelArgument(result.digest, formatVersion, { profile, allowMissingVerity }) }
      : result;
  });
}
