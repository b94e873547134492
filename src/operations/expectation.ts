import type { HashAlgorithm } from '../base/algorithms.js';
import { invalidOption } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import { parseDigest } from '../verity/expected-digest.js';
import type { Pin } from './pin/file.js';

/** The digest that an image must have. At most one of the two may be given. */
export interface ExpectedDigest {
  /** Bare hex, `sha256:HEX`, or the kernel argument. */
  digest?: string;
  /** A pin file. */
  pin?: string;
}

export async function readExpectation(
  options: ExpectedDigest & RunOptions & { hash?: HashAlgorithm },
): Promise<{ digest?: string; pin?: { file: string; content: Pin } }> {
  const { digest, pin: file, hash } = options;
  if (digest !== undefined && file !== undefined)
    throw invalidOption('--digest and --pin exclude each other');
  if (file === undefined) return { digest: digest === undefined ? undefined : parseDigest(digest, hash) };
  const content = await (await import('./pin/file.js')).readPin(file, options);
  return { digest: parseDigest(content.digest, hash), pin: { file, content } };
}
