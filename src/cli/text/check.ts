// The text of a check against a pin.
import { plural, showText } from '../../base/escape.js';
import type { CheckResult } from '../../check/pin/result.js';
import { paint } from '../terminal/output.js';
import { judgedLines, platformLines } from './diff.js';
import { addedAndRemovedLines } from './review.js';

const NO_MANIFEST = 'There is no manifest to say which paths differ.';

function* platformVerdict(result: CheckResult, all: boolean): Generator<string, void, void> {
  const { ok, pin, expected, digest, problems, diff, moved, platform } = result;
  const isAsPinned = ok && digest === expected;
  const forPlatform = platform === undefined ? '' : ` for ${showText(platform)}`;
  if (moved)
    yield `the tag has moved from ${moved.from} to ${moved.to}${isAsPinned ? ', and the tree is the same' : ''}`;
  if (isAsPinned)
    return yield `${paint('green', 'ok')}: the digest is ${digest}, as ${showText(pin)} pins${forPlatform}`;
  if (digest !== expected)
    yield* [
      `${ok ? paint('yellow', 'moved') : paint('red', 'mismatch')}: the digest is not the one in ${showText(pin)}${forPlatform}`,
      `  pinned  ${expected}`,
      `  now     ${digest}`,
    ];
  for (const problem of problems) yield `${paint('red', 'mismatch')}: ${problem}`;
  if (diff) yield* ['', ...judgedLines(diff, all)];
  else if (digest !== expected) yield NO_MANIFEST;
}

function* adviceLines({ diff, accept, cure }: CheckResult): Generator<string> {
  if (cure) {
    const { remaining } = diff!.cure!;
    if (remaining > 0) yield `No option cures ${plural(remaining, 'path')} of these.`;
    yield* [
      'The digest will move again. To take out what varies, and accept any other change, run:',
      `  ${cure}`,
    ];
  } else if (accept) yield* ['To accept this, run:', `  ${accept}`];
}

/** The verdict of a check, what differs, and the command that would accept it. */
export function* checkLines(result: CheckResult, all: boolean): Generator<string, void, void> {
  yield* platformLines(result, (one) => platformVerdict(one, all));
  const advice = [...adviceLines(result)];
  if (advice.length > 0) yield* ['', ...advice];
}

export async function checkAsMarkdown(result: CheckResult): Promise<string[]> {
  const { platforms = [result], platformChanges, otherPlatforms } = result;
  const notes = [
    ...addedAndRemovedLines('Platforms', platformChanges),
    ...(otherPlatforms ? [`Not pinned: ${otherPlatforms.map(showText).join(' ')}`] : []),
    ...platforms.flatMap(({ problems, diff, digest, expected }) =>
      diff || digest === expected ? problems : [...problems, NO_MANIFEST],
    ),
  ];
  const outcomes = platforms.map(({ platform, expected, digest, diff }) => ({
    platform,
    before: expected,
    after: digest,
    diff,
  }));
  return (await import('./markdown.js')).markdownLines(outcomes, notes, [...adviceLines(result)]);
}
