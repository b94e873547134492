// The text of the paths that differ, each with its fields.
import { plural, typedPath } from '../../base/escape.js';
import { sum } from '../../base/lists.js';
import { directoryOf } from '../../check/diff/policy.js';
import { NOT_SHOWN, WHY_NOT_SHOWN } from '../../check/diff/private.js';
import type { Change, FieldChange } from '../../check/diff/types.js';
import { describeCapabilities } from '../../formats/tree/capabilities.js';
import { CAPABILITY } from '../../formats/tree/metadata.js';
import { paint } from '../terminal/output.js';
import { insideLines } from './contents.js';

/** Without --all, a cause with more paths than this shows only its first few. */
const MANY = 20;
const FEW = 3;
const MAX_DEPTH = 8;
const MAX_VALUE = 100;
/** `sha256:` and 12 digits, as container tools show it. */
const SHORT_DIGEST = 19;

export const causeName = (cause: string, name?: string): string =>
  name === undefined ? cause : `${cause} ${name}`;

function fieldLine({ field, name, before, after }: FieldChange, all: boolean): string {
  // Long values are cut around the place where they start to differ.
  let same = 0;
  while (before !== null && same < before.length && before[same] === after?.[same]) same++;
  const from = all || same < MAX_VALUE / 2 ? 0 : same - 20;
  const shown = (value: string | null): string => {
    if (value === null) return '(none)';
    if (name === CAPABILITY) return describeCapabilities(typedPath(value));
    const cut =
      all || value.length <= MAX_VALUE
        ? value
        : `${from > 0 ? '...' : ''}${value.slice(from, from + MAX_VALUE)}${value.length > from + MAX_VALUE ? '...' : ''}`;
    return field === 'xattr' ? `"${cut}"` : cut;
  };
  return `    ${causeName(field, name)}: ${shown(before)} -> ${shown(after)}`;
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

/** Contents count by their cause, so that a rare one is shown beside a common one. */
const keysOf = ({ kind, fields, inside }: Change): string[] =>
  kind === 'changed'
    ? fields.map(({ field, name }) =>
        field === 'content' && inside ? `content ${inside.format} ${inside.message}` : causeName(field, name),
      )
    : [kind];

function* entryLines({ entry }: Change, all: boolean): Generator<string> {
  if (!entry) return;
  const { type, mode, uid, gid, target, xattrs } = entry;
  const first = type === 'symlink' ? `target ${target ?? ''}` : `mode ${mode.toString(8).padStart(4, '0')}`;
  yield `    ${first}, owner ${uid}:${gid}`;
  for (const { name, value } of xattrs)
    yield fieldLine({ field: 'xattr', name, before: null, after: value }, all);
}

export interface Listing {
  /** List every path, and shorten nothing. */
  all?: boolean;
  /** About how many paths to show. The causes and the directories share that, so a crowd hides no lone path. */
  room?: number;
  /** What to say after a path. The default is the package that explains it. */
  noteOf?: (change: Change) => string | undefined;
}

const tally = (keys: string[][]): Map<string, number> => {
  const counts = new Map<string, number>();
  for (const key of keys.flat()) counts.set(key, (counts.get(key) ?? 0) + 1);
  return counts;
};

/** For each change, whether it is among the first of some group that it is in. */
function chosen(changes: Change[], room: number | undefined): boolean[] {
  const causes = changes.map(keysOf);
  let [keys, counts] = [causes, tally(causes)];
  // The groups are split by ever deeper directories, while each can still show a few.
  for (let depth = 2; room !== undefined && depth <= MAX_DEPTH; depth++) {
    const places = changes.map(({ path }) => directoryOf(path).split('/', depth).join('/'));
    const finer = causes.map((some, at) => some.map((cause) => `${cause} ${places[at]!}`));
    const finerCounts = tally(finer);
    if (sum([...finerCounts.values()], (count) => Math.min(count, FEW)) > room) break;
    [keys, counts] = [finer, finerCounts];
  }
  let few = FEW;
  while (few < (room ?? 0) && sum([...counts.values()], (count) => Math.min(count, few + 1)) <= room!) few++;
  const seen = new Map<string, number>();
  const isShown = (key: string): boolean =>
    seen.set(key, (seen.get(key) ?? 0) + 1).get(key)! <= few ||
    (room === undefined && counts.get(key)! <= MANY);
  return keys.map((some) => some.map(isShown).includes(true));
}

export function* changeLines(changes: Change[], listing: Listing): Generator<string> {
  const { all = false, room, noteOf = ({ explainedBy }) => explainedBy } = listing;
  const tops = all ? changes.map((change) => ({ change, below: 0 })) : folded(changes);
  const isShown = all
    ? undefined
    : chosen(
        tops.map(({ change }) => change),
        room,
      );
  let hidden = 0;
  for (const [index, { change, below }] of tops.entries()) {
    const { kind, path, type, fields } = change;
    const what = below === 0 ? type : `${type}, with ${plural(below, 'entry', 'entries')}`;
    if (isShown && !isShown[index]) {
      hidden += 1 + below;
      continue;
    }
    const note = noteOf(change);
    const line =
      kind === 'changed'
        ? paint('yellow', `~ ${path}`)
        : paint(kind === 'added' ? 'green' : 'red', `${kind === 'added' ? '+' : '-'} ${path} (${what})`);
    yield note === undefined ? line : `${line}  [${note}]`;
    yield* fields.map((field) => fieldLine(field, all));
    if (change.private && fields.some(({ before, after }) => `${before} ${after}`.includes(NOT_SHOWN)))
      yield `    ${WHY_NOT_SHOWN}`;
    yield* entryLines(change, all);
    if (change.inside) yield* insideLines(change.inside, all);
    yield* layerLines(change, all);
  }
  if (hidden > 0) yield `... and ${plural(hidden, 'more path')}; --all lists them`;
}
