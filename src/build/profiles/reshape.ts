// How composefs-rs reshapes the root of a container, and bootc one that is to boot.
import { forEach, mapped, type Steps } from '../../base/steps.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { linkGroups, makePrimary } from '../../formats/tree/hardlinks.js';
import { treeError } from '../../formats/tree/limits.js';
import { CAPABILITY, DIRECTORY, typeName } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import { selectRows } from '../../formats/tree/select.js';

/** Which xattrs a container keeps. `all` is how bootc up to 1.16.3 read layers. */
export type XattrMode = 'capabilities' | 'user' | 'all';

function topDirectory(tree: SortedTree, name: string, profile: string): number {
  const row = tree.find(0, name);
  const entry = row === undefined ? undefined : new Row(tree.table, row);
  if (entry?.isDirectory) return entry.index;
  throw treeError(
    `/${name}`,
    `${entry ? `it is a ${typeName(entry)}` : 'it is missing'}, and the profile ${profile} needs a directory there`,
  );
}

function* emptied(tree: SortedTree, directories: number[]): Steps<SortedTree> {
  const { table } = tree;
  if (directories.every((row) => tree.of(row).length === 0)) return tree;
  const isClosed = new Uint8Array(table.count);
  for (const row of directories) isClosed[row] = 1;
  const kept = [0];
  for (let row = 1; row < table.count; row++) {
    if (isClosed[table.parent[row]!] === 1) isClosed[row] = 1;
    else kept.push(row);
  }
  return (yield* selectRows(table, kept)).tree;
}

/** Gives the root the metadata of /usr, empties /run and gives it that mtime, and drops the xattrs not kept. */
export function* asContainer(tree: SortedTree, xattrs: XattrMode): Steps<SortedTree> {
  const { table } = tree;
  const usr = topDirectory(tree, 'usr', 'container');
  const runRows = tree.find(0, 'run') === undefined ? [] : [topDirectory(tree, 'run', 'container')];
  table.copyInode(usr, 0);
  for (const row of runRows) table.setMtime(row, table.mtime(usr));
  const isKept = (name: string): boolean =>
    xattrs === 'all' || name === CAPABILITY || (xattrs === 'user' && name.startsWith('user.'));
  table.xattrLists = yield* mapped(table.xattrLists, (list) => list.filter(({ name }) => isKept(name)));
  return yield* emptied(tree, runRows);
}

/** /usr, and the directories that are emptied for a boot. */
const bootDirectories = (tree: SortedTree): number[] =>
  ['usr', 'boot', 'sysroot'].map((name) => topDirectory(tree, name, 'bootc'));

/** Whether the mtime of /boot or /sysroot has another fraction of a second than that of /usr. */
export const hasOwnBootFractions = (tree: SortedTree): boolean =>
  new Set(bootDirectories(tree).map((row) => tree.table.nanoseconds[row])).size > 1;

/** Empties /boot and /sysroot, and gives them the mtime of /usr, or with `keepsFractions` only its seconds. */
export function* asBootable(tree: SortedTree, keepsFractions: boolean): Steps<SortedTree> {
  const { table } = tree;
  const [usr, ...rows] = bootDirectories(tree);
  const { seconds } = table.mtime(usr!);
  for (const row of rows)
    table.setMtime(row, { seconds, nanoseconds: table.nanoseconds[keepsFractions ? row : usr!]! });
  return yield* emptied(tree, rows);
}

export function* refuseLinkedWhiteouts(tree: SortedTree): Steps {
  const { table } = tree;
  if (table.whiteouts().length === 0) return;
  yield* forEach((yield* linkGroups(tree)).values(), (names) => {
    if (names.some((row) => new Row(table, row).isWhiteout))
      throw treeError(table.path(names[1]!), 'composefs-rs refuses a whiteout that has several names');
  });
}

/** Sets link counts as composefs-rs does: from the names, whatever the source said. The first becomes primary. */
export function* countLinks(tree: SortedTree): Steps {
  const { table } = tree;
  table.nlink.fill(1, 0, table.count);
  yield* forEach((yield* linkGroups(tree)).values(), (names) => {
    makePrimary(table, names);
    table.nlink[names[0]!] = names.length;
  });
  yield* refuseLinkedWhiteouts(tree);
  // composefs-rs keeps no size for what has no data.
  for (let row = 0; row < table.count; row++)
    if (table.dataLength[row] === 0 && table.form[row] === 0 && table.type(row) !== DIRECTORY)
      table.size[row] = 0;
}
