// The result of a check against a pin, and the error that carries it out of a build.
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { DiffResult } from '../diff/types.js';

export interface CheckResult {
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
}

/** Thrown by `build` with a pin. Its code is `WRONG_DIGEST`. */
export class PinMismatchError extends ComposefsError {
  constructor(readonly result: CheckResult) {
    const { pin, expected, digest, problems } = result;
    const fault =
      digest === expected
        ? problems.join('; ')
        : `the digest is ${digest}, but ${showText(pin)} pins ${expected}`;
    super('WRONG_DIGEST', `no image was written: ${fault}`, { file: pin });
  }
}
