// The text of a diff.
import { plural } from '../../base/escape.js';
import type { Cause, Change, ContentCause, DiffResult, OfPlatforms } from '../../check/diff/types.js';
import { indent, table } from '../terminal/format.js';
import { causeName, changeLines } from './changes.js';
import { contentLines, saysNothingNew } from './contents.js';
import { addedAndRemovedLines, packageLines, privilegeLines, settingLines, verdictLines } from './review.js';

const MAX_CAUSES = 30;
const MAX_MODIFIED = 200;
const MAX_UNOWNED = 50;

export const MODIFIED = 'Changed, though their package did not';
export const UNOWNED = 'In no package';

function summaryRow({ cause, name, count, types, options }: Cause): string[] {
  const [only, ...others] = Object.keys(types);
  const noun = others.length > 0 ? 'path' : only!.replace('-', ' ');
  const paths = plural(count, noun, noun === 'directory' ? 'directories' : undefined);
  const advice = options.length > 0 ? [`(goes away with ${options.slice(0, 3).join(', or ')})`] : [];
  return [causeName(cause, name), paths, ...advice];
}

/** The number of paths that differ, a line for each cause, and the reasons that belong to no path. */
export function* causeLines({ changes, causes, reasons }: DiffResult, all = false): Generator<string> {
  if (changes.length > 0) {
    const count = (kind: Change['kind']): string =>
      plural(changes.filter((change) => change.kind === kind).length, kind, kind);
    yield `${plural(changes.length, 'path differs', 'paths differ')}: ${count('added')}, ${count('removed')}, ${count('changed')}`;
    yield* indent(table((all ? causes : causes.slice(0, MAX_CAUSES)).map(summaryRow)));
    if (!all && causes.length > MAX_CAUSES)
      yield `  ... and ${plural(causes.length - MAX_CAUSES, 'more cause')}`;
    yield* indent(causes.flatMap(({ cost }) => (cost === undefined ? [] : `Note: ${cost}`)));
  }
  if (reasons.length > 0)
    yield changes.length > 0 ? 'Also:' : 'The trees are equal, but the digests are not:';
  yield* indent(reasons.map(({ message }) => message));
}

/** The changes, sorted by what the packages say of them. */
export function byPackage({
  changes,
  packages,
}: DiffResult): Record<'modified' | 'unowned' | 'others', Change[]> {
  const [modified, unowned] = [
    new Set(packages?.modified.map(({ path }) => path)),
    new Set(packages?.unowned),
  ];
  return {
    // A file in which only a time or the like differs is of least concern.
    modified: changes
      .filter(({ path }) => modified.has(path))
      .sort((a, b) => Number(!!a.inside?.only) - Number(!!b.inside?.only)),
    unowned: changes.filter(({ path }) => unowned.has(path)),
    others: changes.filter(({ path }) => !modified.has(path) && !unowned.has(path)),
  };
}

/** The causes inside files, without those that occur only where a package has changed. */
export function unexplainedContents({ contents, changes }: DiffResult): ContentCause[] {
  const keys = new Set(
    changes.map(
      ({ inside, explainedBy }) => explainedBy ?? (inside && `${inside.format}: ${inside.message}`),
    ),
  );
  return contents.filter(({ format, message }) => keys.has(format + message.slice(message.indexOf(': '))));
}

/** The packages, the new privileges, what no package explains, the causes, and the other paths. */
export function* diffLines(result: DiffResult, all: boolean): Generator<string> {
  const { same, packages, privileges } = result;
  if (packages) yield* packageLines(packages);
  yield* privilegeLines(privileges, all);
  if (settingLines(result).length > 0) yield* [...settingLines(result), ''];
  if (same) return;
  const { modified, unowned, others } = byPackage(result);
  if (modified.length > 0) {
    const notes = new Map(packages!.modified.map((one) => [one.path, `${one.package} ${one.version}`]));
    yield `${MODIFIED}:`;
    yield* changeLines(modified, { all, room: MAX_MODIFIED, noteOf: ({ path }) => notes.get(path) });
    yield '';
  }
  if (unowned.length > 0) yield* [`${UNOWNED}:`, ...changeLines(unowned, { all, room: MAX_UNOWNED }), ''];
  yield* causeLines(result, all);
  const contents = all ? result.contents : unexplainedContents(result);
  if (!contents.every(({ causes: ids }) => ids.length > 0 && ids.every(saysNothingNew)))
    yield* ['', 'Inside the files:', ...indent([...contentLines(contents)])];
  const listed = all ? others : others.filter(({ explainedBy }) => explainedBy === undefined);
  if (others.length > 0) yield '';
  yield* changeLines(listed, { all });
  if (listed.length < others.length)
    yield `The packages that changed explain ${plural(others.length - listed.length, 'path')}; --all lists them`;
}

/** A diff with its verdict. */
export function* judgedLines(result: DiffResult, all: boolean): Generator<string> {
  yield* diffLines(result, all);
  const verdict = [...verdictLines(result)];
  if (verdict.length > 0) yield* ['', ...verdict];
}

/** The lines of a result, or of each of its platforms under a heading. */
export function* platformLines<Result extends OfPlatforms<Result>>(
  result: Result,
  linesOf: (one: Result) => Iterable<string>,
): Generator<string> {
  if (!result.platforms) yield* linesOf(result);
  for (const one of result.platforms ?? []) yield* [`== ${one.platform!}`, ...linesOf(one), ''];
  yield* addedAndRemovedLines('Platforms', result.platformChanges);
}

const LINT_HINT =
  'Two builds may agree by chance, as on one day. "cfs lint" with the same flags lists what else can vary.';

const whatIsCured = (remaining: number): string =>
  remaining === 0 ? 'all of this' : `all but ${plural(remaining, 'path')}`;

/** The flags that would cure a diff, if any cure its contents. */
export const cureLines = ({ cure }: DiffResult): string[] =>
  cure
    ? [
        '',
        `To cure ${whatIsCured(cure.remaining)}, add these flags:`,
        `  ${cure.options.join(' ')}`,
        LINT_HINT,
      ]
    : [];
