// Sums changes up by cause, and finds the options that would remove each.
import { shellWord } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { Cause, Change, FieldChange } from './types.js';

const MAX_EXCLUSIONS = 3;

interface Member {
  change: Change;
  field?: FieldChange;
}

export interface Circumstances {
  /** The number of paths that both sides have. */
  commonPaths: number;
  /** One side is a directory or an archive whose hardlinks were not kept. */
  hardlinksWouldHelp: boolean;
}

function timeOptions(fields: FieldChange[]): string[] {
  const earliest = fields.reduce(
    (least, { before, after }) => Math.min(least, parseInt(before!), parseInt(after!)),
    Infinity,
  );
  return [
    '--use-epoch',
    ...(earliest > 0 && Number.isSafeInteger(earliest)
      ? [`--timestamp=${earliest}`, `--clamp-mtime=${earliest}`]
      : []),
  ];
}

function ownerOptions(fields: FieldChange[], { commonPaths }: Circumstances): string[] {
  const ids = (['uid', 'gid'] as const).map((id, index) => {
    const pairs = fields.map(
      ({ before, after }) =>
        [before, after].map((owner) => Number(owner!.split(':')[index])) as [number, number],
    );
    return { id, usual: pairs[0]![0], shifts: [...new Set(pairs.map(([before, after]) => after - before))] };
  });
  const moved = ids.filter(({ shifts }) => shifts.some((shift) => shift !== 0));
  const options = ['--all-root', moved.map(({ id, usual }) => `--force-${id}=${usual}`).join(' ')];
  if (fields.length === commonPaths && moved.every(({ shifts }) => shifts.length === 1)) {
    options.push(
      `${moved.map(({ id, shifts }) => `--${id}-offset=${-shifts[0]!}`).join(' ')} on the second source alone`,
    );
  }
  return options;
}

function presenceOptions(changes: Change[]): string[] {
  const tops: string[] = [];
  for (const { path } of changes)
    if (tops.length <= MAX_EXCLUSIONS && !path.startsWith(`${tops.at(-1)}/`)) tops.push(path);
  return [
    ...(changes.every(({ type }) => type.endsWith('-device')) ? ['--skip-devices'] : []),
    ...(tops.length <= MAX_EXCLUSIONS
      ? [tops.map((path) => `--exclude-path=${shellWord(path)}`).join(' ')]
      : []),
  ];
}

function optionsFor(
  { cause, name }: Pick<Cause, 'cause' | 'name'>,
  members: Member[],
  circumstances: Circumstances,
): string[] {
  const fields = members.flatMap(({ field }) => field ?? []);
  if (cause === 'added' || cause === 'removed') return presenceOptions(members.map(({ change }) => change));
  if (cause === 'mtime') return timeOptions(fields);
  if (cause === 'owner') return ownerOptions(fields, circumstances);
  if (cause === 'xattr')
    return name!.startsWith('user.') ? ['--skip-xattrs'] : ['--user-xattrs', '--skip-xattrs'];
  if (cause === 'device') return ['--skip-devices'];
  return cause === 'hardlinks' && circumstances.hardlinksWouldHelp ? ['--hardlinks'] : [];
}

export function summarise(changes: readonly Change[], circumstances: Circumstances): Cause[] {
  const groups = new Map<string, Member[]>();
  for (const change of changes) {
    if (change.kind !== 'changed') upsert(groups, change.kind, () => []).push({ change });
    for (const field of change.fields)
      upsert(groups, `${field.field} ${field.name}`, () => []).push({ change, field });
  }
  const causes = [...groups.values()].map((members) => {
    const { change, field } = members[0]!;
    const what = {
      cause: field?.field ?? (change.kind as 'added' | 'removed'),
      ...(field?.name !== undefined && { name: field.name }),
    };
    const types: Cause['types'] = {};
    for (const {
      change: { type },
    } of members)
      types[type] = (types[type] ?? 0) + 1;
    return { ...what, count: members.length, types, options: optionsFor(what, members, circumstances) };
  });
  return causes.sort((a, b) => b.count - a.count);
}
