// The text of `cfs check --uki` and `--sealed`: whether the digest is the one that boots, and if not, why.
import { algorithmOf } from '../../base/algorithms.js';
import { showText } from '../../base/escape.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { flagsFor } from '../../formats/options/rules.js';
import type { CheckBootResult } from '../../check/boot/compare.js';
import { nameOfProfile } from '../../build/profiles/boot/boot-digests.js';
import { paint } from '../terminal/output.js';

type Match = CheckBootResult['files'][number]['matchesWith'];

const flagsOf = ({ formatVersion, xattrs, composefsRs }: NonNullable<Match>): string =>
  [
    `--format-version=${formatVersion}`,
    ...(xattrs === 'user' ? ['--keep-user-xattrs'] : []),
    ...(composefsRs ? [`--composefs-rs=${composefsRs}`] : []),
  ].join(' ');

function explanation(match: Match): string[] {
  if (!match) {
    return [
      'No other format, release or choice of xattrs gives it, so it was computed with another --profile, or the trees differ.',
      'To see where, run "cfs diff DIR SOURCE --profile bootc" with the directory that it was computed from.',
      'If "cfs seal" made the UKI, check the image that it was made for, or seal this source again.',
    ];
  }
  const { formatVersion, xattrs } = match;
  if (xattrs === 'all')
    return [
      `It is the digest in format ${formatVersion} with every xattr kept, as bootc read layers up to 1.16.3.`,
    ];
  return [
    `It is the digest with ${flagsOf(match)}${formatVersion === 2 ? '; bootc wrote format 2 up to 1.16.3' : ''}.`,
  ];
}

/** An image file cannot be checked with other options, only built again with them. */
function explanationForImage(match: Match, expected: string, options: ImageOptions): string {
  if (!match || match.xattrs === 'all')
    return 'This file is not the image that boots. To learn why, check the source that it was built from.';
  const { profile = 'bootc', composefsRs } = options;
  const flags = flagsFor({ hash: algorithmOf(expected), profile }).join(' ');
  return `This file was built with other options. Build it with ${flags} ${flagsOf({ composefsRs, ...match })}.`;
}

export function* bootLines(
  { files, problems, sourceKind }: CheckBootResult,
  options: ImageOptions,
): Generator<string> {
  for (const problem of problems) yield `${paint('red', 'error')}: ${problem}`;
  for (const { file, profile, expected, digest, matchesWith } of files) {
    const place = profile ? `${nameOfProfile(profile)} of ${showText(file)}` : showText(file);
    if (digest !== expected)
      yield* [
        `${paint('red', 'mismatch')}: the digest is not the one in ${place}`,
        `  there  ${expected}`,
        `  now    ${digest}`,
        ...(sourceKind === 'image'
          ? [explanationForImage(matchesWith, expected, options)]
          : explanation(matchesWith)),
      ];
    else if (problems.length > 0) yield `The digest in ${place} is right.`;
    else yield `${paint('green', 'ok')}: the digest is ${digest}, as ${place} boots`;
  }
}
