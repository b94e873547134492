// How a tree changes when ostree commits it and makes its composefs image. docs/ostree.md has the rules.
import { isUtf8 } from 'node:buffer';
import { toBuffer } from '../../base/bytes.js';
import { forEach, mapped, type Steps } from '../../base/steps.js';
import { settleHardlinks } from '../../formats/tree/hardlinks.js';
import { treeError } from '../../formats/tree/limits.js';
import { DIRECTORY, isDevice, REGULAR, SYMLINK, typeName } from '../../formats/tree/metadata.js';
import { isOstreeName } from '../../formats/tree/object-name.js';
import { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL, type Table } from '../../formats/tree/table.js';

/** The mount points that ostree needs. The root gains each that it lacks. */
const ROOT_DIRECTORIES = ['boot', 'etc', 'sysroot', 'usr', 'var'];

const isText = (bytes: string): boolean => !/[\x80-\xff]/.test(bytes) || isUtf8(toBuffer(bytes));

function faultOf(table: Table, row: number): string | undefined {
  const [type, mode] = [table.type(row), table.mode[row]!];
  if (type !== REGULAR && type !== DIRECTORY && type !== SYMLINK)
    return `an ostree commit cannot hold a ${typeName({ mode }).replace('-', ' ')}; leave it out with ${isDevice({ mode }) ? '--skip-devices' : '--exclude-path'}`;
  if (!isText(table.name(row))) return 'an ostree commit cannot hold a name that is not UTF-8';
  return type === SYMLINK && !isText(table.data(row)!)
    ? 'an ostree commit cannot hold a target that is not UTF-8'
    : undefined;
}

/** Takes out of a tree what a commit does not record, and refuses what it cannot hold. */
export function* asCommitted(tree: SortedTree): Steps {
  const { table } = tree;
  yield* settleHardlinks(tree, false);
  yield* forEach(tree.depthFirst(), (row) => {
    const fault = faultOf(table, row);
    if (fault) throw treeError(table.path(row), fault);
  });
  table.nlink.fill(1, 0, table.count);
  for (const column of [table.secondsHigh, table.secondsLow, table.nanoseconds])
    column.fill(0, 0, table.count);
}

/** On a disk, ostree does not see an xattr whose value is empty. This gives the first row that loses one. */
export function* dropEmptyXattrs({ table }: SortedTree): Steps<number | undefined> {
  const before = table.xattrLists;
  const after = yield* mapped(before, (list) => list.filter(({ value }) => value !== ''));
  table.xattrLists = after;
  const losesOne = (row: number): boolean =>
    after[table.xattrs[row]!]!.length < before[table.xattrs[row]!]!.length;
  return table.where(losesOne)[0];
}

/** Whether the tree is that of one of ostree's images, as far as its first file tells. */
export function hasOstreeNames({ table }: SortedTree): boolean {
  const row = table.form.subarray(0, table.count).indexOf(EXTERNAL);
  return row >= 0 && isOstreeName(table.data(row));
}

/** Adds the directories that ostree's image always has. */
export function* withRootDirectories(tree: SortedTree): Steps<SortedTree> {
  const { table } = tree;
  const lacking = ROOT_DIRECTORIES.filter((name) => tree.find(0, name) === undefined);
  for (const name of lacking) {
    const row = table.addNamed(0, name);
    table.mode[row] = DIRECTORY | 0o755;
    table.nlink[row] = 1;
  }
  return lacking.length === 0 ? tree : yield* SortedTree.sorted(table);
}
