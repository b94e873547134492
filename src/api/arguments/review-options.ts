// The options that `diff` and `check` share: how deep to look, what to show, and what to let pass.
import { policyOf, type PolicyOptions } from '../../check/diff/policy.js';
import type { ReviewOptions } from '../../check/review.js';
import { FLAG, LIST, type Schemas } from './schemas.js';

export interface ReviewingOptions extends PolicyOptions {
  /** Give each text file that differs its unified diff. */
  patch?: boolean | undefined;
  /** False does not look inside the files whose contents differ, which saves reading an archive again. */
  explain?: boolean | undefined;
  /** False does not look inside the files that a changed package explains, which is most of the work for an update. */
  explainUpdates?: boolean | undefined;
  /** Show the contents of files that others may not read. */
  showPrivate?: boolean | undefined;
}

export const REVIEWING_OPTIONS: Schemas<ReviewingOptions> = {
  patch: FLAG,
  explain: FLAG,
  explainUpdates: FLAG,
  showPrivate: FLAG,
  allowPaths: LIST,
  deny: LIST,
};

export async function reviewOptionsOf(options: ReviewingOptions): Promise<ReviewOptions> {
  const { patch, explain, explainUpdates, showPrivate } = options;
  return { patch, explain, explainUpdates, showPrivate, policy: await policyOf(options) };
}
