// Finds the digest that an image must have, from --digest or --pin.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { parseDigest } from '../../system/verity/expected-digest.js';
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

/** The expected digest, if there is one, and the pin if it came from that. It refuses options that conflict. */
export async function readExpectation(
  options: ExpectedDigest & { hash?: HashAlgorithm },
  run: RunOptions,
): Promise<{ digest?: string; pin?: { file: string; content: Pin } }> {
  const { digest, pin: file, hash } = options;
  if (digest !== undefined && file !== undefined)
    throw invalidOption('--digest and --pin exclude each other');
  if (options.signature !== undefined && options.cert === undefined)
    throw invalidOption('--signature needs --cert');
  if (file === undefined) return { digest: digest === undefined ? undefined : parseDigest(digest, hash) };
  const content = await (await import('./file.js')).readPin(file, run);
  return { digest: parseDigest(content.digest, hash), pin: { file, content } };
}
