// The public function `checkCommit`.
import { invalidOption } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import type { CheckCommitResult } from '../check/ostree/commit.js';
import { parseCommitName } from '../formats/ostree/commit-name.js';
import { argumentChecker } from './arguments/checker.js';
import { RUN_OPTIONS, runOf, TEXT } from './arguments/schemas.js';

export interface CheckCommitOptions extends RunOptions {
  /** A file with Ed25519 public keys, in ostree's base64 or in PEM. One of them must have signed the commit. */
  publicKey?: string | undefined;
}

const checkCall = argumentChecker<CheckCommitOptions>('checkCommit', [TEXT], {
  ...RUN_OPTIONS,
  publicKey: TEXT,
});

/** Checks `ostree:REPO:REF` against the digest that it states for its composefs image, and names each wrong object. */
export async function checkCommit(
  source: string,
  options: CheckCommitOptions = {},
): Promise<CheckCommitResult> {
  options = checkCall(source, options);
  const commit = parseCommitName(source);
  if (!commit) throw invalidOption('a commit is needed, as in ostree:REPO:REF');
  const { checkSeal } = await import('../check/ostree/commit.js');
  return checkSeal(source, commit, options.publicKey, runOf(options));
}
