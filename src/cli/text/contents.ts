// The text of what varies inside files: the causes in a diff, and the findings of a lint.
import { grouped, plural } from '../../base/escape.js';
import type { LintResult } from '../../check/contents/lint.js';
import type { ContentCause, Inside } from '../../check/diff/types.js';
import { paint } from '../terminal/output.js';

const FEW = 3;

/** That the contents differ is known already. */
export const saysNothingNew = (cause: string): boolean => cause === 'contents' || cause === 'text';

/** The cures of one cause: our option, and the fix in the build. */
function* cureLines({
  options,
  cost,
  fixes,
}: Pick<ContentCause, 'options' | 'cost' | 'fixes'>): Generator<string> {
  for (const option of options) yield `  goes away with ${option}${cost === undefined ? '' : `; ${cost}`}`;
  for (const fix of fixes) yield `  ${options.length > 0 ? 'or in' : 'in'} the build: ${fix}`;
}

export const someOf = (names: string[], count: number): string =>
  `${names.join(', ')}${count > names.length ? ` and ${grouped(count - names.length)} more` : ''}`;

/** Every cause is shown, however rare. */
export function* contentLines(contents: ContentCause[]): Generator<string> {
  for (const cause of contents)
    yield* [cause.message, `  ${someOf(cause.paths.slice(0, 2), cause.count)}`, ...cureLines(cause)];
}

/** What differs inside one file, below its path. */
export function insideLines({ basis, message, findings }: Inside, all: boolean): string[] {
  const details = findings.flatMap(({ what, detail, members = [], memberCount = 0 }) => {
    const where =
      memberCount > 0 ? [`in ${someOf(members.slice(0, all ? undefined : FEW), memberCount)}`] : [];
    const facts = [...where, ...(detail === undefined ? [] : [detail])];
    return facts.length > 0 ? `      ${what}: ${facts.join(': ')}` : [];
  });
  const isPlain = basis === 'none' || findings.every(({ cause }) => saysNothingNew(cause));
  return isPlain && details.length === 0 ? [] : [`    inside: ${message}`, ...details];
}

export function* lintLines({ findings, cure, notLookedInto }: LintResult, all: boolean): Generator<string> {
  for (const finding of findings) {
    const { message, files, cause } = finding;
    const shown = all || cause === 'private-key' ? files : files.slice(0, FEW);
    yield paint('yellow', message);
    for (const { path, member, detail } of shown)
      yield `  ${path}${member === undefined ? '' : `!${member}`}${detail === undefined ? '' : `: ${detail}`}`;
    if (shown.length < files.length)
      yield `  ... and ${grouped(files.length - shown.length)} more; --all lists them`;
    yield* cureLines(finding);
  }
  for (const { path, reason } of notLookedInto) yield `Not looked into: ${path}, because ${reason}`;
  if (cure.length === 0) return;
  const left = findings.filter(({ options }) => options.length === 0).length;
  yield* [
    '',
    `To cure ${left === 0 ? 'all of this' : `all but ${plural(left, 'finding')}`}, add these flags:`,
  ];
  yield `  ${cure.join(' ')}`;
}
