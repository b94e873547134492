// The result of a check against a pin, and the error that carries it out of a build.
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { DiffResult, OfPlatforms } from '../diff/types.js';

export interface CheckResult extends OfPlatforms<CheckResult> {
  /** The digest is the pinned one, or `diff.policy` allows the differences. */
  ok: boolean;
  pin: string;
  /** The pinned digest. */
  expected: string;
  /** The source's digest now. */
  digest: string;
  /** `none`: the pin was made without one. */
  manifest: 'intact' | 'edited' | 'missing' | 'none';
  /** What is wrong with the pin or the manifest themselves. */
  problems: string[];
  /** From the manifest to the source. Null if all is well, or if there is no manifest to read. */
  diff: DiffResult | null;
  /** The shell command that pins the source as it is now. */
  accept: string | null;
  /** The command that does so with the options that cure the contents that vary, if there are any. */
  cure?: string;
  /** The digests of the OCI manifests, if the pinned tag of a registry names another one now. */
  moved?: { from: string; to: string };
  /** The source's platforms that a pin of one platform does not hold. */
  otherPlatforms?: string[];
}

/** Thrown by a function that was given a pin, if its source has another digest. Its code is `WRONG_DIGEST`. */
export class PinMismatchError extends ComposefsError {
  constructor(
    readonly result: CheckResult,
    outcome?: string,
  ) {
    const { pin, expected, digest, problems } = result;
    const fault =
      digest === expected
        ? problems.join('; ')
        : `the digest is ${digest}, but ${showText(pin)} pins ${expected}`;
    super('WRONG_DIGEST', outcome === undefined ? fault : `${outcome}: ${fault}`, { file: pin });
  }
}
