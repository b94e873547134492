// Finds what an option would change beyond the differences, so that advice never harms a path on which both sides agree.
import { show, typedPath } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { forEach, type Steps } from '../../base/steps.js';
import {
  DIRECTORY,
  isDevice,
  normalMode,
  REGULAR,
  SYMLINK,
  xattrValue,
} from '../../formats/tree/metadata.js';
import { rowAt } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Table } from '../../formats/tree/table.js';
import { forEachPair, NONE } from './pairs.js';

const SETUID_OR_SETGID = 0o6000;

export interface Agreement {
  /** The uid and the gid that every path of one side has, if there is one. Forcing it changes nothing there. */
  soleIds: { uid: number | undefined; gid: number | undefined };
  /** Some path has the same uid or gid on both sides, and that is not 0. */
  hasOtherOwner: boolean;
  /** Some file runs with its owner's or its group's rights. */
  hasSetId: boolean;
  /** Some path has the same mode on both sides, and `--normalize-modes` would change who may use it. */
  hasOwnMode: boolean;
  /** Some device is the same on both sides. */
  hasDevice: boolean;
  /** The escaped names of the xattrs that some path has alike on both sides. */
  xattrs: Set<string>;
}

function soleId(table: Table, column: 'uid' | 'gid'): number | undefined {
  const ids = table[column];
  return table.where((row) => ids[row] !== ids[0]).length === 0 ? ids[0] : undefined;
}

/** That the owner may write is no new right, and a directory only inherits its setgid bit. */
function isChangedByNormalizing(mode: number, type: number): boolean {
  const isDirectory = type === DIRECTORY;
  return (
    type !== SYMLINK && ((mode | 0o200) & (isDirectory ? 0o5777 : 0o7777)) !== normalMode(mode, isDirectory)
  );
}

export function* agreementOf(treeA: SortedTree, treeB: SortedTree): Steps<Agreement> {
  const [a, b] = [treeA.table, treeB.table];
  const agreement: Agreement = {
    soleIds: { uid: soleId(a, 'uid') ?? soleId(b, 'uid'), gid: soleId(a, 'gid') ?? soleId(b, 'gid') },
    hasOtherOwner: false,
    hasSetId: [a, b].some(
      (table) =>
        table.where((row) => table.type(row) === REGULAR && (table.mode[row]! & SETUID_OR_SETGID) !== 0)
          .length > 0,
    ),
    hasOwnMode: false,
    hasDevice: false,
    xattrs: new Set(),
  };
  const names = new Set<string>();
  yield* forEachPair(treeA, treeB, (nameA, nameB) => {
    if (nameA === NONE || nameB === NONE) return;
    const [left, right] = [a.primary[nameA]!, b.primary[nameB]!];
    const [mode, uid, gid] = [a.mode[left]!, a.uid[left]!, a.gid[left]!];
    agreement.hasOtherOwner ||= (uid !== 0 && uid === b.uid[right]) || (gid !== 0 && gid === b.gid[right]);
    agreement.hasOwnMode ||= mode === b.mode[right] && isChangedByNormalizing(mode, a.type(left));
    agreement.hasDevice ||=
      isDevice({ mode }) && a.type(left) === b.type(right) && a.rdev[left] === b.rdev[right];
    for (const { name, value } of a.xattrsOf(left))
      if (!names.has(name) && xattrValue(b.xattrsOf(right), name) === value) names.add(name);
  });
  yield* forEach(names, (name) => agreement.xattrs.add(show(name)));
  return agreement;
}

/** Gives the test of whether both sides have some entry in a directory. Undefined if one lacks the directory. */
export function sharedEntries(a: SortedTree, b: SortedTree): (escaped: string) => boolean | undefined {
  const known = new Map<string, [boolean | undefined]>();
  const isShared = (path: string): boolean | undefined => {
    const [left, right] = [rowAt(a, path), rowAt(b, path)];
    if (left === undefined || right === undefined) return undefined;
    return a.of(left).some((row) => b.find(right, a.table.name(row)) !== undefined);
  };
  return (escaped) => upsert(known, escaped, (): [boolean | undefined] => [isShared(typedPath(escaped))])[0];
}
