// Finds the digest that an image must have, from --digest or --pin.
import { algorithmOf, type HashAlgorithm } from '../../base/algorithms.js';
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { paced } from '../../system/process/pace.js';
import { parseDigest } from '../../system/verity/expected-digest.js';
import { verityDigest } from '../../system/verity/hasher.js';
import type { Pin } from './file.js';

/** The digest that an image must have. At most one of `digest` and `pin` may be given. */
export interface ExpectedDigest {
  /** Bare hex, `sha256:HEX`, or the kernel argument. */
  digest?: string | undefined;
  /** A pin file. */
  pin?: string | undefined;
  /** The certificate with which the image must be signed. */
  cert?: string | undefined;
  /** The default is the image's path with `.sig` added, or in a pull the one that came with the image. */
  signature?: string | undefined;
}

export interface Expectation {
  digest?: string | undefined;
  /** Set if it came from a pin. `all` has the pin of each platform. */
  pin?: { file: string; all: Pin[] };
}

/**
 * It refuses options that conflict. Of a pin of all platforms, the digest is this machine's. A job that takes any
 * platform gets another if there is none.
 */
export async function readExpectation(
  options: ExpectedDigest & { hash?: HashAlgorithm },
  run: RunOptions,
  takesAnyPlatform = false,
): Promise<Expectation> {
  const { digest, pin: file, hash } = options;
  if (digest !== undefined && file !== undefined)
    throw invalidOption('--digest and --pin exclude each other');
  if (options.signature !== undefined && options.cert === undefined)
    throw invalidOption('--signature needs --cert');
  if (file === undefined) return { digest: digest === undefined ? undefined : parseDigest(digest, hash) };
  const all = await (await import('./file.js')).readPins(file, run);
  const { findPin, pinFor } = await import('./platforms.js');
  const pin = takesAnyPlatform ? (findPin(all) ?? all[0]!) : pinFor(file, all);
  return { digest: parseDigest(pin.digest, hash), pin: { file, all } };
}

/** Throws unless the image is one that the pin holds, if there is a pin. */
export async function holdImage(
  file: string | undefined,
  name: string,
  image: Buffer,
  run: RunOptions,
): Promise<void> {
  if (file === undefined) return;
  const pinned = (await (await import('./file.js')).readPins(file, run)).map(({ digest }) => digest);
  const digest = await paced(verityDigest([image], algorithmOf(pinned[0]!)), run);
  if (!pinned.includes(digest))
    throw new ComposefsError(
      'WRONG_DIGEST',
      `${showText(name)} has the digest ${digest}, but ${showText(file)} pins ${pinned.join(' and ')}`,
      { file },
    );
}
