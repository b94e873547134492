// Applies the image options that change a tree: exclusions, xattrs, modes, owners and times.
import { mapped, type Steps } from '../../base/steps.js';
import type { ImageOptions } from '../options/image-options.js';
import { warnOfDroppedXattrs, warnOfNewModes, warnOfNewOwners, type Warn } from './cautions.js';
import type { Exclusion } from './exclusion.js';
import { MAX_U32, treeError } from './limits.js';
import { DIRECTORY, isDevice, normalMode, SYMLINK } from './metadata.js';
import { selectRows } from './select.js';
import type { SortedTree } from './sorted-tree.js';
import type { Table } from './table.js';
import { xattrFilter, type XattrFilter } from './xattr-filter.js';

function* leaveOut(
  tree: SortedTree,
  exclusion: Exclusion | undefined,
  options: ImageOptions,
): Steps<SortedTree> {
  if (!exclusion && !options.skipDevices) return tree;
  const { table } = tree;
  const kept = [0];
  /** The paths of the directories that stay, as the start of a longer one. */
  const prefixes = new Map([[0, '']]);
  for (let row = 1; row < table.count; row++) {
    if (row % 64 === 0) yield;
    const inode = table.primary[row]!;
    const prefix = prefixes.get(table.parent[row]!);
    const path = exclusion && prefix !== undefined ? prefix + table.name(row) : '';
    if (
      prefix === undefined ||
      (options.skipDevices && isDevice({ mode: table.mode[inode]! })) ||
      exclusion?.covers(path)
    ) {
      table.nlink[inode] = Math.max(1, table.nlink[inode]! - 1);
      continue;
    }
    kept.push(row);
    if (table.type(inode) === DIRECTORY) prefixes.set(row, `${path}/`);
  }
  return kept.length === table.count ? tree : (yield* selectRows(table, kept)).tree;
}

function* dropXattrs(table: Table, filter: XattrFilter, warn?: Warn): Steps {
  if (warn) yield* warnOfDroppedXattrs(table, filter, warn);
  table.xattrLists = yield* mapped(table.xattrLists, (xattrs) => xattrs.filter(({ name }) => !filter(name)));
}

function normalizeModes(table: Table, warn?: Warn): void {
  if (warn) warnOfNewModes(table, warn);
  for (let row = 0; row < table.count; row++) {
    const type = table.type(row);
    if (type !== SYMLINK) table.mode[row] = type | normalMode(table.mode[row]!, type === DIRECTORY);
  }
}

function setOwners(
  table: Table,
  id: 'uid' | 'gid',
  forced: number | undefined,
  offset = 0,
  warn?: Warn,
): void {
  const column = table[id];
  if (warn && (forced !== undefined || offset !== 0))
    warnOfNewOwners(table, id, (old) => (forced ?? old) + offset, warn);
  if (forced !== undefined) column.fill(forced, 0, table.count);
  for (let row = 0; offset !== 0 && row < table.count; row++) {
    const value = column[row]! + offset;
    if ((value < 0 || value > MAX_U32) && table.primary[row] === row)
      throw treeError(table.path(row), `--${id}-offset makes its ${id} ${value}, which is out of range`);
    column[row] = value;
  }
}

function setTimes(table: Table, { useEpoch, timestamp, clampMtime }: ImageOptions): void {
  const { secondsHigh, secondsLow, nanoseconds, count } = table;
  const halves = (seconds: number): [number, number] => [Math.floor(seconds / 2 ** 32), seconds >>> 0];
  const fixed = useEpoch ? 0 : timestamp;
  if (fixed !== undefined) {
    const [high, low] = halves(fixed);
    secondsHigh.fill(high, 0, count);
    secondsLow.fill(low, 0, count);
    nanoseconds.fill(0, 0, count);
  }
  if (clampMtime === undefined) return;
  const [high, low] = halves(clampMtime);
  for (let row = 0; row < count; row++) {
    if ((secondsHigh[row]! - high || secondsLow[row]! - low) < 0) continue;
    secondsHigh[row] = high;
    secondsLow[row] = low;
    nanoseconds[row] = 0;
  }
}

/** Applies the options in their order. It changes `unshaped`, which the caller must not use again. */
export function* shapeTree(
  unshaped: SortedTree,
  options: ImageOptions,
  exclusion: Exclusion | undefined,
  warn?: Warn,
): Steps<SortedTree> {
  const tree = yield* leaveOut(unshaped, exclusion, options);
  const { table } = tree;
  const fallback = options.allRoot ? 0 : undefined;
  const filter = xattrFilter(options);
  if (filter) yield* dropXattrs(table, filter, warn);
  if (options.normalizeModes) yield normalizeModes(table, warn);
  setOwners(table, 'uid', options.forceUid ?? fallback, options.uidOffset, warn);
  setOwners(table, 'gid', options.forceGid ?? fallback, options.gidOffset, warn);
  setTimes(table, options);
  return tree;
}

/** Whether an option may change a file's owner, mode or xattrs. */
export const changesMetadata = (options: ImageOptions): boolean =>
  xattrFilter(options) !== undefined ||
  (options.forceUid ?? options.forceGid ?? options.fileContexts) !== undefined ||
  Boolean(options.allRoot || options.normalizeModes || options.uidOffset || options.gidOffset);
