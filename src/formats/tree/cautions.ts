// Warns where an option changes who may do what, or keeps what Linux would not. Call each before the option is applied.
import { plural, shellWord, show } from '../../base/escape.js';
import { mapped, type Steps } from '../../base/steps.js';
import { CAPABILITY, DIRECTORY, isAboutAccess, REGULAR, SYMLINK } from './metadata.js';
import type { Table } from './table.js';
import type { XattrFilter } from './xattr-filter.js';

export type Warn = (message: string) => void;

const [SETUID, SETGID] = [0o4000, 0o2000];
const LINUX_NAMESPACES = /^(user|trusted|security|system|btrfs|bcachefs|bcachefs_effective|gnu|lustre|os2)\./;
const NAMES_SHOWN = 3;

/** Names rows in a message, such as "/a and 2 more paths". */
export const somePaths = (table: Table, rows: readonly number[]): string =>
  `${show(table.path(rows[0]!))}${rows.length > 1 ? ` and ${plural(rows.length - 1, 'more path')}` : ''}`;

/** Warns if the filter drops capabilities or ACLs. */
export function* warnOfDroppedXattrs(table: Table, filter: XattrFilter, warn: Warn): Steps {
  for (const isCapability of [true, false]) {
    const names = yield* mapped(
      table.xattrLists,
      (xattrs) =>
        xattrs.find(
          ({ name }) => isAboutAccess(name) && (name === CAPABILITY) === isCapability && filter(name),
        )?.name,
    );
    const rows = names.some(Boolean) ? table.where((row) => names[table.xattrs[row]!] !== undefined) : [];
    if (rows.length === 0) continue;
    const flag = filter(names[table.xattrs[rows[0]!]!]!);
    const loss = isCapability ? 'the capabilities' : 'the ACLs';
    const effect = isCapability ? 'which may then fail to work' : 'which may widen access';
    const advice = flag === '--exclude-xattr' ? '' : '; --exclude-xattr=NAME drops just one xattr';
    warn(`${flag} drops ${loss} of ${somePaths(table, rows)}, ${effect}${advice}`);
  }
}

function setIdFiles({ mode, primary, count }: Table, bits: number): number[] {
  const rows = [];
  for (let row = 0; row < count; row++) if (mode[row]! & bits && primary[row] === row) rows.push(row);
  return rows.filter((row) => (mode[row]! & 0o170000) === REGULAR);
}

/** Warns if a setuid or setgid file would run with another id. */
export function warnOfNewOwners(
  table: Table,
  id: 'uid' | 'gid',
  change: (old: number) => number,
  warn: Warn,
): void {
  const ids = table[id];
  const rows = setIdFiles(table, id === 'uid' ? SETUID : SETGID).filter(
    (row) => change(ids[row]!) !== ids[row],
  );
  if (rows.length === 0) return;
  const old = ids[rows[0]!]!;
  warn(
    `the options change the ${id} of the set${id} ${rows.length > 1 ? 'files' : 'file'} ${somePaths(table, rows)}, so ${rows.length > 1 ? 'the first' : 'it'} will run with ${id} ${change(old)}, not ${old}`,
  );
}

/** Warns where normal modes drop a setuid or setgid bit, open a file to all, or close a shared directory. */
export function warnOfNewModes(table: Table, warn: Warn): void {
  const { mode } = table;
  const special = setIdFiles(table, SETUID | SETGID);
  if (special.length > 0)
    warn(`--normalize-modes drops the setuid or setgid bit of ${somePaths(table, special)}`);
  // Where the root is closed too, the umask is the cause.
  const closed = mode[0]! & 4 ? table.where((row) => table.type(row) !== SYMLINK && !(mode[row]! & 4)) : [];
  if (closed.length > 0) warn(`--normalize-modes lets every user read ${somePaths(table, closed)}`);
  const shared = table.where((row) => table.type(row) === DIRECTORY && (mode[row]! & 0o1002) === 0o1002);
  if (shared.length > 0) warn(`--normalize-modes lets only the owner write to ${somePaths(table, shared)}`);
}

/**
 * Warns of an archive's xattrs that are in no Linux namespace (see xattr(7)). Unlike the others, it looks at the tree
 * after the options.
 */
export function* warnOfForeignXattrs(table: Table, warn: Warn): Steps {
  const foreign = yield* mapped(table.xattrLists, (xattrs) =>
    xattrs.filter(({ name }) => !LINUX_NAMESPACES.test(name)),
  );
  if (!foreign.some(({ length }) => length > 0)) return;
  const rows = table.where((row) => foreign[table.xattrs[row]!]!.length > 0);
  const names = [
    ...new Set(rows.flatMap((row) => foreign[table.xattrs[row]!]!.map(({ name }) => show(name)))),
  ];
  if (names.length === 0) return;
  const patterns =
    names.length > NAMES_SHOWN ? [...new Set(names.map((name) => name.replace(/\..*/s, '.*')))] : names;
  const flags = patterns.slice(0, NAMES_SHOWN).map((name) => `--exclude-xattr=${shellWord(name)}`);
  warn(
    `the xattr ${names[0]} of ${somePaths(table, rows)} is in no Linux namespace, so unpacking would drop it; to do the same, pass ${flags.join(' ')}`,
  );
}
