// The text of a diff, and of a check against a pin.
import { plural, showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { Cause, Change, DiffResult, FieldChange, Inside } from '../../check/diff/types.js';
import type { CheckResult } from '../../check/pin/result.js';
import { indent, table } from '../terminal/format.js';
import { paint } from '../terminal/output.js';
import { contentLines, insideLines, saysNothingNew } from './contents.js';

/** Without --all, a cause with more paths than this shows only its first few. */
const MANY = 20;
const FEW = 3;
const MAX_CAUSES = 30;
const MAX_VALUE = 100;
/** `sha256:` and 12 digits, as container tools show it. */
const SHORT_DIGEST = 19;

const keyOf = (cause: string, name?: string): string => (name === undefined ? cause : `${cause} ${name}`);

function summaryRow({ cause, name, count, types, options }: Cause): string[] {
  const [only, ...others] = Object.keys(types);
  const noun = others.length > 0 ? 'path' : only!.replace('-', ' ');
  const paths = plural(count, noun, noun === 'directory' ? 'directories' : undefined);
  const advice = options.length > 0 ? [`(goes away with ${options.slice(0, 3).join(', or ')})`] : [];
  return [keyOf(cause, name), paths, ...advice];
}

function fieldLine({ field, name, before, after }: FieldChange, all: boolean): string {
  // Long values are cut around the place where they start to differ.
  let same = 0;
  while (before !== null && same < before.length && before[same] === after?.[same]) same++;
  const from = all || same < MAX_VALUE / 2 ? 0 : same - 20;
  const shown = (value: string | null): string => {
    if (value === null) return '(none)';
    const cut =
      all || value.length <= MAX_VALUE
        ? value
        : `${from > 0 ? '...' : ''}${value.slice(from, from + MAX_VALUE)}${value.length > from + MAX_VALUE ? '...' : ''}`;
    return field === 'xattr' ? `"${cut}"` : cut;
  };
  return `    ${keyOf(field, name)}: ${shown(before)} -> ${shown(after)}`;
}

/** For each side, the layer behind a change and the step that made that layer. */
function* layerLines({ layers }: Change, all: boolean): Generator<string> {
  for (const [side, step] of Object.entries({ before: layers?.a, after: layers?.b })) {
    if (!step) continue;
    const { action, number, digest, createdBy } = step;
    const characters = [...(createdBy ?? '')];
    const isCut = !all && characters.length > MAX_VALUE;
    const command = isCut ? `${characters.slice(0, MAX_VALUE).join('')}...` : createdBy;
    const layer = `layer ${number} (${all ? digest : digest.slice(0, SHORT_DIGEST)})`;
    yield `    ${side}: ${action} by ${layer}${command === null ? '' : `: ${command}`}`;
  }
}

const haveSameLayers = ({ layers: one }: Change, { layers: other }: Change): boolean =>
  one?.a?.number === other?.a?.number && one?.b?.number === other?.b?.number;

/**
 * Folds the changes below an added or removed directory into that directory's, as a count. One that another layer
 * is behind keeps its own line.
 */
function folded(changes: Change[]): { change: Change; below: number }[] {
  const tops = [];
  /** The added or removed paths that the next change may lie below, the nearest last. */
  const open: { change: Change; below: number }[] = [];
  for (const change of changes) {
    while (open.length > 0 && !change.path.startsWith(`${open.at(-1)!.change.path}/`)) open.pop();
    const above = open.at(-1);
    if (above && haveSameLayers(above.change, change)) above.below++;
    else {
      const top = { change, below: 0 };
      tops.push(top);
      if (change.kind !== 'changed') open.push(top);
    }
  }
  return tops;
}

function* changeLines({ changes, causes }: DiffResult, all: boolean): Generator<string> {
  const sizes = new Map(causes.map(({ cause, name, count }) => [keyOf(cause, name), count]));
  const seen = new Map<string, { count: number }>();
  const isShown = (key: string): boolean =>
    ++upsert(seen, key, () => ({ count: 0 })).count <= FEW || sizes.get(key)! <= MANY;
  // Contents count by their cause, so that a rare one is shown beside a common one.
  const insideKey = ({ format, message }: Inside): string => `content ${format} ${message}`;
  for (const { inside } of changes)
    if (inside) sizes.set(insideKey(inside), (sizes.get(insideKey(inside)) ?? 0) + 1);
  const keysOf = ({ kind, fields, inside }: Change): string[] =>
    kind === 'changed'
      ? fields.map(({ field, name }) =>
          field === 'content' && inside ? insideKey(inside) : keyOf(field, name),
        )
      : [kind];
  const shown = all ? changes.map((change) => ({ change, below: 0 })) : folded(changes);
  for (const kind of ['added', 'removed'])
    sizes.set(kind, shown.filter(({ change }) => change.kind === kind).length);
  let hidden = 0;
  for (const { change, below } of shown) {
    const { kind, path, type, fields } = change;
    const what = below === 0 ? type : `${type}, with ${plural(below, 'entry', 'entries')}`;
    if (!all && !keysOf(change).map(isShown).includes(true)) {
      hidden += 1 + below;
      continue;
    }
    if (kind === 'changed')
      yield* [paint('yellow', `~ ${path}`), ...fields.map((field) => fieldLine(field, all))];
    else yield paint(kind === 'added' ? 'green' : 'red', `${kind === 'added' ? '+' : '-'} ${path} (${what})`);
    if (change.inside) yield* insideLines(change.inside, all);
    yield* layerLines(change, all);
  }
  if (hidden > 0) yield `... and ${plural(hidden, 'more path')}; --all lists them`;
}

/** A summary by cause, and then the paths. There are no lines if the sources are the same. */
export function* diffLines(result: DiffResult, all: boolean): Generator<string> {
  const { same, changes, causes, contents, reasons } = result;
  if (same) return;
  if (changes.length > 0) {
    const count = (kind: Change['kind']): string =>
      plural(changes.filter((change) => change.kind === kind).length, kind, kind);
    yield `${plural(changes.length, 'path differs', 'paths differ')}: ${count('added')}, ${count('removed')}, ${count('changed')}`;
    yield* indent(table((all ? causes : causes.slice(0, MAX_CAUSES)).map(summaryRow)));
    if (!all && causes.length > MAX_CAUSES)
      yield `  ... and ${plural(causes.length - MAX_CAUSES, 'more cause')}`;
    yield* indent(causes.flatMap(({ cost }) => (cost === undefined ? [] : `Note: ${cost}`)));
    if (!contents.every(({ causes: ids }) => ids.length > 0 && ids.every(saysNothingNew)))
      yield* ['', 'Inside the files:', ...indent([...contentLines(contents)])];
  }
  if (reasons.length > 0)
    yield changes.length > 0 ? 'Also:' : 'The trees are equal, but the digests are not:';
  yield* indent(reasons.map(({ message }) => message));
  if (changes.length > 0) yield '';
  yield* changeLines(result, all);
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

/** The verdict of a check, what differs, and the command that would accept it. */
export function* checkLines(
  { ok, pin, expected, digest, problems, diff, accept, cure, moved }: CheckResult,
  all: boolean,
): Generator<string, void, void> {
  if (moved)
    yield `the tag has moved from ${moved.from} to ${moved.to}${ok ? ', and the tree is the same' : ''}`;
  if (ok) return yield `${paint('green', 'ok')}: the digest is ${digest}, as ${showText(pin)} pins`;
  if (digest !== expected)
    yield* [
      `${paint('red', 'mismatch')}: the digest is not the one in ${showText(pin)}`,
      `  pinned  ${expected}`,
      `  now     ${digest}`,
    ];
  for (const problem of problems) yield `${paint('red', 'mismatch')}: ${problem}`;
  if (diff) yield* ['', ...diffLines(diff, all)];
  else if (digest !== expected) yield 'There is no manifest to say which paths differ.';
  if (cure) {
    const { remaining } = diff!.cure!;
    yield '';
    if (remaining > 0) yield `No option cures ${plural(remaining, 'path')} of these.`;
    yield* [
      'The digest will move again. To take out what varies, and accept any other change, run:',
      `  ${cure}`,
    ];
  } else if (accept) yield* ['', 'To accept this, run:', `  ${accept}`];
}
