// Applies the image options that change a tree: exclusions, xattrs, modes, owners and times.
import { mapped, type Steps } from '../../base/steps.js';
import type { Timestamp } from '../../base/time.js';
import type { ImageOptions } from '../options/image-options.js';
import { profileOf } from '../options/profiles.js';
import { hasTimeOption } from '../options/rules.js';
import { warnOfDroppedXattrs, warnOfNewModes, warnOfNewOwners, type Warn } from './cautions.js';
import type { Exclusion } from './exclusion.js';
import { MAX_U32, treeError } from './limits.js';
import { DIRECTORY, isDevice, normalMode, SYMLINK } from './metadata.js';
import { selectRows } from './select.js';
import type { SortedTree } from './sorted-tree.js';
import type { Table } from './table.js';
import { xattrFilter, type XattrFilter } from './xattr-filter.js';

/** The tree without what the options exclude, and without the rows `dropped`. */
export function* leaveOut(
  tree: SortedTree,
  exclusion: Exclusion | undefined,
  options: ImageOptions,
  dropped?: ReadonlySet<number>,
): Steps<SortedTree> {
  if (!exclusion && !options.skipDevices && !dropped?.size) return tree;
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
      dropped?.has(row) ||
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

/** Gives a fork with the new times. The source's own stay, because what is inside a file may refer to them. */
function withTimes(tree: SortedTree, options: ImageOptions): SortedTree {
  if (!hasTimeOption(options)) return tree;
  const { useEpoch, timestamp, clampMtime } = options;
  const table = tree.table.fork(['secondsHigh', 'secondsLow', 'nanoseconds']);
  const { secondsHigh, secondsLow, nanoseconds, count } = table;
  const halves = (seconds: number): [number, number] => [Math.floor(seconds / 2 ** 32), seconds >>> 0];
  const fixed = useEpoch ? 0 : timestamp;
  if (fixed !== undefined) {
    const [high, low] = halves(fixed);
    secondsHigh.fill(high, 0, count);
    secondsLow.fill(low, 0, count);
    nanoseconds.fill(0, 0, count);
  }
  const [high, low] = halves(clampMtime ?? 0);
  for (let row = 0; clampMtime !== undefined && row < count; row++) {
    if ((secondsHigh[row]! - high || secondsLow[row]! - low) < 0) continue;
    secondsHigh[row] = high;
    secondsLow[row] = low;
    nanoseconds[row] = 0;
  }
  return tree.over(table);
}

/** The mtime that the image will have for this one. */
export function shapedTime(time: Timestamp, options: ImageOptions): Timestamp {
  const { useEpoch, timestamp, clampMtime = Infinity, formatVersion } = options;
  if (profileOf(options).dropsTimes) return { seconds: 0n, nanoseconds: 0 };
  const fixed = useEpoch ? 0 : timestamp;
  if (fixed !== undefined || time.seconds >= clampMtime)
    return { seconds: BigInt(Math.min(fixed ?? Infinity, clampMtime)), nanoseconds: 0 };
  return formatVersion === 2 ? { ...time, nanoseconds: 0 } : time;
}

/** Applies the options on metadata in their order. It changes `tree`, of which only the times and modes stay. */
export function* shapeMetadata(tree: SortedTree, options: ImageOptions, warn?: Warn): Steps<SortedTree> {
  // The source's own modes still say which files are private.
  if (options.normalizeModes) tree = tree.over(tree.table.fork(['mode']));
  const { table } = tree;
  const fallback = options.allRoot ? 0 : undefined;
  const filter = xattrFilter(options);
  if (filter) yield* dropXattrs(table, filter, warn);
  if (options.normalizeModes) yield normalizeModes(table, warn);
  setOwners(table, 'uid', options.forceUid ?? fallback, options.uidOffset, warn);
  setOwners(table, 'gid', options.forceGid ?? fallback, options.gidOffset, warn);
  return withTimes(tree, options);
}

/** Whether an option may change a file's owner, mode or xattrs. */
export const changesMetadata = (options: ImageOptions): boolean =>
  xattrFilter(options) !== undefined ||
  (options.forceUid ?? options.forceGid ?? options.fileContexts) !== undefined ||
  Boolean(options.allRoot || options.normalizeModes || options.uidOffset || options.gidOffset);
