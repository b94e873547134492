// Groups changes by cause, and finds the options that would remove each, the narrowest first.
// An option is offered only if it harms no path on which the two sides agree.
import { shellWord } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { forEach, mapped, type Steps } from '../../base/steps.js';
import { isAboutAccess, normalMode } from '../../formats/tree/metadata.js';
import type { Agreement } from './agreement.js';
import { flagToLeaveOut } from './disposable.js';
import type { Cause, Change, FieldChange } from './types.js';

const MAX_EXCLUSIONS = 3;

interface CauseGroup {
  changes: Change[];
  fields: FieldChange[];
  types: Cause['types'];
}

/** What the advice needs to know of the two sides as a whole. */
export interface Circumstances {
  /** The number of paths that both sides have. */
  commonPaths: number;
  /** One side is a directory or an archive whose hardlinks were not kept. */
  hardlinksWouldHelp: boolean;
  agreement: Agreement;
  /** The rules without which new mtimes would make caches stale, with commas between. */
  timeRules: string;
  /** Both sides have their files' data. */
  mayNormalize: boolean;
  isSharedBelow: (directory: string) => boolean | undefined;
}

function* timeOptions({ fields }: CauseGroup, { timeRules, mayNormalize }: Circumstances): Steps<string[]> {
  let earliest = Infinity;
  yield* forEach(
    fields,
    ({ before, after }) => (earliest = Math.min(earliest, parseInt(before!), parseInt(after!))),
  );
  const isUsable = earliest > 0 && Number.isSafeInteger(earliest);
  const options = [
    ...(isUsable ? [`--clamp-mtime=${earliest}`, `--timestamp=${earliest}`] : []),
    '--use-epoch',
  ];
  return options.map((option) => (timeRules && mayNormalize ? `${option} --normalize=${timeRules}` : option));
}

function* ownerOptions({ fields }: CauseGroup, { commonPaths, agreement }: Circumstances): Steps<string[]> {
  const moved = [];
  for (const [index, id] of (['uid', 'gid'] as const).entries()) {
    const idIn = (owner: string | null): number => Number(owner!.split(':')[index]);
    const shifts = [...new Set(yield* mapped(fields, ({ before, after }) => idIn(after) - idIn(before)))];
    if (shifts.some((shift) => shift !== 0)) moved.push({ id, sole: agreement.soleIds[id], shifts });
  }
  const isShifted = fields.length === commonPaths && moved.every(({ shifts }) => shifts.length === 1);
  const offsets = `${moved.map(({ id, shifts }) => `--${id}-offset=${-shifts[0]!}`).join(' ')} on the second source alone`;
  const mayForce = moved.every(({ sole }) => sole !== undefined);
  const forced = moved.map(({ id, sole }) => `--force-${id}=${sole}`).join(' ');
  const mayTakeRoot = mayForce && moved.length === 2 && !agreement.hasOtherOwner && !agreement.hasSetId;
  return [
    ...(isShifted ? [offsets] : []),
    ...(mayForce ? [forced] : []),
    ...(mayTakeRoot ? ['--all-root'] : []),
  ];
}

function* modeOptions(
  { changes, fields }: CauseGroup,
  { commonPaths, agreement }: Circumstances,
): Steps<string[]> {
  if (agreement.hasOwnMode) return [];
  const byUmask = yield* mapped(fields, ({ before, after }, index) => {
    const { type } = changes[index]!;
    const [a, b] = [parseInt(before!, 8), parseInt(after!, 8)];
    const isDirectory = type === 'directory';
    // A directory inherits its parent's setgid bit.
    const special = (a | b) & (isDirectory ? 0o5000 : 0o7000);
    // A few files that have become private were meant to.
    const isLikely = ((a ^ b) & ~0o022) === 0 || 2 * fields.length >= commonPaths;
    return (
      isLikely &&
      type !== 'symlink' &&
      special === 0 &&
      normalMode(a, isDirectory) === normalMode(b, isDirectory)
    );
  });
  return byUmask.includes(false) ? [] : ['--normalize-modes'];
}

function* presenceOptions(
  { changes, types }: CauseGroup,
  { agreement, isSharedBelow }: Circumstances,
): Steps<string[]> {
  const flags = new Set(yield* mapped(changes, ({ path }) => flagToLeaveOut(path, isSharedBelow)));
  return [
    ...(flags.size <= MAX_EXCLUSIONS && !flags.has(undefined) ? [[...flags].join(' ')] : []),
    ...(!agreement.hasDevice && Object.keys(types).every((type) => type.endsWith('-device'))
      ? ['--skip-devices']
      : []),
  ];
}

function* optionsFor(
  { cause, name }: Pick<Cause, 'cause' | 'name'>,
  group: CauseGroup,
  circumstances: Circumstances,
): Steps<string[]> {
  if (cause === 'added' || cause === 'removed' || cause === 'device')
    return yield* presenceOptions(group, circumstances);
  if (cause === 'mtime') return yield* timeOptions(group, circumstances);
  if (cause === 'owner') return yield* ownerOptions(group, circumstances);
  if (cause === 'mode') return yield* modeOptions(group, circumstances);
  if (cause === 'xattr' && !circumstances.agreement.xattrs.has(name!) && !isAboutAccess(name!))
    return [`--exclude-xattr=${shellWord(name!.replace(/\*$/, '\\x2a'))}`];
  return cause === 'hardlinks' && circumstances.hardlinksWouldHelp ? ['--hardlinks'] : [];
}

/** The causes of the changes, the commonest first. */
export function* summarise(changes: readonly Change[], circumstances: Circumstances): Steps<Cause[]> {
  const groups = new Map<string, CauseGroup>();
  const add = (key: string, change: Change): CauseGroup => {
    const group = upsert(groups, key, (): CauseGroup => ({ changes: [], fields: [], types: {} }));
    group.changes.push(change);
    group.types[change.type] = (group.types[change.type] ?? 0) + 1;
    return group;
  };
  yield* forEach(changes, (change) => {
    if (change.kind !== 'changed') add(change.kind, change);
    for (const field of change.fields) add(`${field.field} ${field.name}`, change).fields.push(field);
  });
  const causes = [];
  for (const group of groups.values()) {
    const [field] = group.fields;
    const what = {
      cause: field?.field ?? (group.changes[0]!.kind as 'added' | 'removed'),
      ...(field?.name !== undefined && { name: field.name }),
    };
    const options = yield* optionsFor(what, group, circumstances);
    const cost = what.cause === 'mtime' &&
      circumstances.timeRules && {
        cost: `new mtimes make .pyc files and font caches stale, unless the tree is built with --normalize=${circumstances.timeRules}`,
      };
    causes.push({ ...what, count: group.changes.length, types: group.types, options, ...cost });
  }
  return causes.sort((a, b) => b.count - a.count);
}
