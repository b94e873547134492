// The text of `cfs check --sealed` on an ostree commit.
import type { CheckCommitResult } from '../../check/ostree/commit.js';
import { faultLines, verdict } from './fault.js';
import { paint } from '../terminal/output.js';

export function* commitLines({
  ok,
  commit,
  sealedBy,
  digest,
  signedBy,
  faults,
}: CheckCommitResult): Generator<string> {
  if (!ok) return yield* [...faultLines(faults), verdict(faults)];
  yield `${paint('green', 'ok')}: the digest is ${digest}, as the ${sealedBy === commit ? 'commit' : 'parent commit'} ${sealedBy} states`;
  yield signedBy
    ? `signed by ${signedBy.join(', ')}`
    : 'no signature was checked; pass --public-key for that';
}
