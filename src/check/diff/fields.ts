// Compares two inodes field by field.
import { algorithmOf } from '../../base/algorithms.js';
import { plural, show } from '../../base/escape.js';
import { sameBytes } from '../../base/pool.js';
import { decimalTime, isSameTime } from '../../base/time.js';
import { INLINE_THRESHOLD } from '../../formats/tree/limits.js';
import {
  DIRECTORY,
  isDevice,
  REGULAR,
  splitDevice,
  SYMLINK,
  typeName,
  typeOf,
  type Xattrs,
} from '../../formats/tree/metadata.js';
import { isOstreeName } from '../../formats/tree/object-name.js';
import type { Row } from '../../formats/tree/row.js';
import type { Table } from '../../formats/tree/table.js';
import { NOT_SHOWN } from './private.js';
import type { DiffField, FieldChange } from './types.js';

function describeContent(inode: Row, isPrivate: boolean): string {
  const { size, digest, content } = inode;
  // A short text could be guessed from its digest.
  if (isPrivate && size > 0 && (!inode.isExternal || size <= INLINE_THRESHOLD))
    return `${plural(size, 'byte')}${NOT_SHOWN}`;
  if (!inode.isExternal) return content === undefined ? 'empty' : `"${show(content)}"`;
  return `${size} bytes, ${digest === undefined ? 'no digest' : `${algorithmOf(digest)}:${digest}`}`;
}

/** The mtime as text. A dump may state more nanoseconds than a second has. */
const describeTime = ({ mtime }: Row): string =>
  mtime.nanoseconds < 1e9 ? decimalTime(mtime) : `${mtime.seconds} s and ${mtime.nanoseconds} ns`;
export const describeMode = ({ mode }: Row): string => (mode & 0o7777).toString(8).padStart(4, '0');
export const describeOwner = ({ uid, gid }: Row): string => `${uid}:${gid}`;
export const describeDevice = ({ rdev }: Row): string => Object.values(splitDevice(rdev)).join(':');
const optional = (bytes: string | undefined): string | null => (bytes === undefined ? null : show(bytes));

/** Whether two files of one size have digests of different hashes, which say nothing about each other. */
export const cannotCompare = (a: Row, b: Row): boolean =>
  a.size === b.size &&
  a.digest !== undefined &&
  b.digest !== undefined &&
  a.digest.length !== b.digest.length;

/** Whether both have ostree's names. Such a name follows from the data, the owner, the mode and the xattrs. */
const haveOstreeNames = (a: Row, b: Row): boolean =>
  a.isExternal && b.isExternal && isOstreeName(a.payload) && isOstreeName(b.payload);

/** Whether one of two files of ostree's images has no digest, as on a machine without fs-verity. */
export const lacksOneDigest = (a: Row, b: Row): boolean =>
  (a.digest === undefined) !== (b.digest === undefined) && haveOstreeNames(a, b);

function xattrChanges(a: Xattrs, b: Xattrs): FieldChange[] {
  if (
    a.length === b.length &&
    a.every(({ name, value }, index) => name === b[index]!.name && value === b[index]!.value)
  )
    return [];
  const byName = (xattrs: Xattrs): Map<string, string> =>
    new Map(xattrs.map(({ name, value }) => [name, value]));
  const [before, after] = [byName(a), byName(b)];
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((name) => before.get(name) !== after.get(name))
    .sort()
    .map((name) => ({
      field: 'xattr',
      name: show(name),
      before: optional(before.get(name)),
      after: optional(after.get(name)),
    }));
}

/** The fields in which two inodes differ, except hardlinks, which one inode does not show. */
export function fieldChanges(a: Row, b: Row, isPrivate: boolean): FieldChange[] {
  const changes: FieldChange[] = [];
  const note = (field: DiffField, describe: (inode: Row) => string | null): unknown =>
    changes.push({ field, before: describe(a), after: describe(b) });
  const type = typeOf(a) === typeOf(b) ? typeOf(a) : undefined;
  const xattrs = xattrChanges(a.xattrs, b.xattrs);

  if (type === undefined) note('type', typeName);
  if ((a.mode ^ b.mode) & 0o7777) note('mode', describeMode);
  if (a.uid !== b.uid || a.gid !== b.gid) note('owner', describeOwner);
  if (!isSameTime(a.mtime, b.mtime)) note('mtime', describeTime);
  if (type === REGULAR && !cannotCompare(a, b)) {
    const byName = haveOstreeNames(a, b);
    const isExplained =
      byName && (a.mode !== b.mode || a.uid !== b.uid || a.gid !== b.gid || xattrs.length > 0);
    const hasOtherData =
      byName && (a.digest === undefined || b.digest === undefined)
        ? a.payload !== b.payload && !isExplained
        : a.digest !== b.digest || a.content !== b.content;
    if (a.size !== b.size || hasOtherData) note('content', (inode) => describeContent(inode, isPrivate));
    else if (a.payload !== b.payload && !isExplained) note('payload', ({ payload }) => optional(payload));
  }
  if (type === SYMLINK && a.payload !== b.payload) note('target', ({ payload }) => optional(payload));
  if (isDevice(a) && isDevice(b) && a.rdev !== b.rdev) note('device', describeDevice);
  return changes.concat(xattrs);
}

/** Tells most equal inodes of two tables by their columns. Where it says no, `fieldChanges` decides. */
export class QuickComparison {
  /** For each xattr list of the first table, one of the second that is known to be equal. */
  private readonly twins: Int32Array;

  constructor(
    private readonly a: Table,
    private readonly b: Table,
  ) {
    this.twins = new Int32Array(a.xattrLists.length).fill(-1);
  }

  areEqual(left: number, right: number): boolean {
    const { a, b } = this;
    const isDirectory = a.type(left) === DIRECTORY;
    return (
      a.mode[left] === b.mode[right] &&
      a.uid[left] === b.uid[right] &&
      a.gid[left] === b.gid[right] &&
      a.rdev[left] === b.rdev[right] &&
      a.secondsLow[left] === b.secondsLow[right] &&
      a.secondsHigh[left] === b.secondsHigh[right] &&
      a.nanoseconds[left] === b.nanoseconds[right] &&
      (isDirectory || (a.nlink[left] === b.nlink[right] && this.haveEqualData(left, right))) &&
      (this.twins[a.xattrs[left]!] === b.xattrs[right] || this.learnXattrs(left, right))
    );
  }

  private haveEqualData(left: number, right: number): boolean {
    const { a, b } = this;
    return (
      a.size[left] === b.size[right] &&
      a.form[left] === b.form[right] &&
      a.dataLength[left] === b.dataLength[right] &&
      a.digestLength[left] === b.digestLength[right] &&
      sameBytes(a.pool.view, a.digestAt[left]!, b.pool.view, b.digestAt[right]!, a.digestLength[left]!) &&
      sameBytes(a.pool.view, a.dataAt[left]!, b.pool.view, b.dataAt[right]!, a.dataLength[left]!)
    );
  }

  private learnXattrs(left: number, right: number): boolean {
    const areEqual = xattrChanges(this.a.xattrsOf(left), this.b.xattrsOf(right)).length === 0;
    if (areEqual) this.twins[this.a.xattrs[left]!] = this.b.xattrs[right]!;
    return areEqual;
  }
}
