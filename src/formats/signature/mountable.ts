// Warns of a valid signature that a mount would refuse. An image has a digest in each hash, and a signature covers one
// of them. fs-verity is turned on with one hash, for good, and a mount takes only a signature of that digest.
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { GivenBytes } from '../../system/streams/given-streams.js';
import { isRegular } from '../input/image-file.js';
import { kernelDigestOf } from '../../system/verity/kernel.js';

/** The hash with which an image's file has fs-verity, if it has. */
export async function verityHashOf(
  image: string | GivenBytes,
  run: RunOptions,
): Promise<HashAlgorithm | undefined> {
  const measured = isRegular(image) ? await kernelDigestOf(image, undefined, run) : 'ENODATA';
  return typeof measured === 'string' ? undefined : algorithmOf(measured.digest);
}

/** `signed` has the hash of each signer, and `mounted` that of the image's fs-verity, if it is known. */
export function warnIfUnmountable(
  name: string,
  signed: readonly HashAlgorithm[],
  mounted: HashAlgorithm | undefined,
  { onWarning }: RunOptions,
): void {
  if (mounted === undefined || signed.length === 0 || signed.includes(mounted)) return;
  onWarning?.(
    `${showText(name)} is signed by its ${signed[0]} digest, and "cfs mount --cert" will refuse it, since it is set to get fs-verity with ${mounted}; sign it again with --hash=${mounted}`,
  );
}
