// The public function `verify`.
import { algorithmOf, chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import { invalidOption } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import { readExpectation, type ExpectedDigest } from '../check/pin/expectation.js';
import { verifyImages, type VerifyResult } from '../check/verify/verify-images.js';
import type { ImageInput } from '../formats/input/image-file.js';
import { withStores, type StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import {
  EXPECTED_DIGEST_OPTIONS,
  FLAG,
  IMAGES,
  RUN_OPTIONS,
  runOf,
  TEXT,
  TEXTS,
} from './arguments/schemas.js';

export interface VerifyOptions extends RunOptions, ExpectedDigest {
  /** Where the objects are. Without a store, no object is checked. */
  store?: StorePaths | undefined;
  /** The hash of the images' own digests. The default is that of the expected digest, or `sha256`. */
  hash?: HashAlgorithm | undefined;
  /** Check that objects are there and have their size, and do not read them. */
  quick?: boolean | undefined;
  /** Fail on an image that is not canonical, and on a file with no digest. */
  strict?: boolean | undefined;
  /** Demand the kernel's fs-verity on each object. */
  requireVerity?: boolean | undefined;
}

const checkVerifyCall = argumentChecker<VerifyOptions>('verify', [IMAGES], {
  ...RUN_OPTIONS,
  ...EXPECTED_DIGEST_OPTIONS,
  store: TEXTS,
  hash: TEXT,
  quick: FLAG,
  strict: FLAG,
  requireVerity: FLAG,
});

/** Checks images and their objects, and reports every fault. Throws only if it cannot do its job. */
export async function verify(
  images: ImageInput | readonly ImageInput[],
  options: VerifyOptions = {},
): Promise<VerifyResult> {
  options = checkVerifyCall(images, options);
  const { cert, signature, quick, strict, requireVerity } = options;
  const hasStore = [options.store ?? []].flat().length > 0;
  const given = (Array.isArray(images) ? images : [images]) as ImageInput[];
  if (given.length === 0 || images === '') throw invalidOption('no image was given');
  if ((quick || requireVerity) && !hasStore)
    throw invalidOption(`${quick ? '--quick' : '--require-verity'} is about objects, so it needs --store`);
  const { digest, pin } = await readExpectation(options, runOf(options), true);
  const hash = digest === undefined ? chosenHash(options) : algorithmOf(digest);
  const mountHash = (digest ?? options.hash) === undefined ? undefined : hash;
  const checks = { hash, digest, pin, cert, signature, mountHash, quick, strict, requireVerity };
  return withStores(options.store, (stores) => verifyImages(given, stores, checks, runOf(options)));
}
