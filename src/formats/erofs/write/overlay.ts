// Rewrites a table for overlayfs. The xattrs of external files are made later, in xattr-areas.ts.
// See "What is changed for overlayfs" in docs/image-format.md.
import { asBytes } from '../../../base/bytes.js';
import { forEach, mapped, type Steps } from '../../../base/steps.js';
import { isLikeComposefsRs } from '../../options/profiles.js';
import { CHARACTER_DEVICE, REGULAR, withXattrs, xattrValue, type Xattrs } from '../../tree/metadata.js';
import type { SortedTree } from '../../tree/sorted-tree.js';
import type { Table } from '../../tree/table.js';
import {
  ESCAPED_OVERLAY,
  OVERLAY,
  parentMarks,
  ROOT_OPAQUE,
  STUB_NAMES,
  WHITEOUT_MARKS,
} from '../overlay-names.js';
import { chooseVersion, type VersionOptions } from '../version.js';

function escapeOverlayXattrs(xattrs: Xattrs): Xattrs {
  if (!xattrs.some(({ name }) => name.startsWith(OVERLAY))) return xattrs;
  return xattrs.map(({ name, value }) => ({
    name: name.startsWith(OVERLAY) ? asBytes(ESCAPED_OVERLAY + name.slice(OVERLAY.length)) : name,
    value,
  }));
}

/** Adds marks to a row's xattrs. The C writer replaces an xattr of the same name, and composefs-rs keeps both. */
function mark(table: Table, row: number, marks: Xattrs, keepsBoth = false): void {
  const own = table.xattrsOf(row);
  table.xattrs[row] = table.addXattrs(keepsBoth ? [...own, ...marks] : withXattrs(own, marks));
}

const labelOf = (table: Table): Xattrs => table.xattrsOf(0).filter(({ name }) => name === 'security.selinux');

/** Whether a whiteout is just like one of the root's `00` to `ff`. composefs-rs leaves such a one as it is. */
function isLikeStub(table: Table, row: number): boolean {
  const [own, label] = [table.xattrsOf(row), labelOf(table)];
  return (
    table.parent[row] === 0 &&
    STUB_NAMES.includes(table.name(row)) &&
    table.mode[row] === (CHARACTER_DEVICE | 0o644) &&
    table.uid[row] === table.uid[0] &&
    table.gid[row] === table.gid[0] &&
    table.compareMtimes(row, 0) === 0 &&
    own.length === label.length &&
    own.every(({ name, value }) => xattrValue(label, name) === value)
  );
}

/** Adds the stubs, whiteouts named `00` to `ff` in the root, where those names are free. Gives their rows. */
function addStubs(tree: SortedTree): number[] {
  const { table } = tree;
  const label = table.addXattrs(labelOf(table));
  const mtime = table.mtime(0);
  return STUB_NAMES.filter((name) => tree.find(0, name) === undefined).map((name) => {
    const row = table.addNamed(0, name);
    table.mode[row] = CHARACTER_DEVICE | 0o644;
    table.nlink[row] = 1;
    table.uid[row] = table.uid[0]!;
    table.gid[row] = table.gid[0]!;
    table.xattrs[row] = label;
    table.setMtime(row, mtime);
    return row;
  });
}

/** Changes the table in place. Gives the format version, and the rows that the root gains. */
export function* rewriteForOverlay(
  tree: SortedTree,
  options: VersionOptions,
): Steps<{ version: number; stubs: number[] }> {
  const { table } = tree;
  table.xattrLists = yield* mapped(table.xattrLists, escapeOverlayXattrs);
  const asComposefsRs = isLikeComposefsRs(options);
  const whiteouts = table.whiteouts().filter((row) => !asComposefsRs || !isLikeStub(table, row));
  const version = chooseVersion(options, whiteouts.length > 0);
  if (version === 2) return { version, stubs: [] };
  yield* forEach(whiteouts, (row) => {
    table.mode[row] = REGULAR | (table.mode[row]! & 0o7777);
    table.size[row] = 0;
    mark(table, row, WHITEOUT_MARKS, asComposefsRs);
  });
  for (const parent of new Set(whiteouts.map((row) => table.parent[row]!)))
    mark(table, parent, parentMarks(version), asComposefsRs);
  mark(table, 0, ROOT_OPAQUE);
  return { version, stubs: addStubs(tree) };
}
