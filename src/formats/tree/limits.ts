// The limits on a tree's names, sizes, xattrs and depth, and the checks that enforce them.
import { ComposefsError } from '../../base/errors.js';
import { plural, quote, show } from '../../base/escape.js';
import { inSlices, mapped, type Steps } from '../../base/steps.js';
import { SYMLINK, type Xattrs } from './metadata.js';
import { INLINE, type Table } from './table.js';

// The format's limits.
export const MAX_NAME = 255;
export const MAX_TARGET = 4095;
export const MAX_INLINE = 5000;
export const MAX_FILE_SIZE = 2 ** 53;
export const MAX_U32 = 2 ** 32 - 1;
const MAX_XATTR_BYTES = 32767;

/** A file that we read ourselves is inline up to this size. */
export const INLINE_THRESHOLD = 64;

// Our own limits, which keep a hostile input from exhausting memory.
export const MAX_DEPTH = 4096;
export const MAX_ENTRIES = 5_000_000;

export const TOO_DEEP = `it is nested deeper than the limit of ${plural(MAX_DEPTH, 'level')}`;
export const TOO_MANY = `there are more than the limit of ${plural(MAX_ENTRIES, 'entry', 'entries')}`;

/**
 * Limits the total length of a tree's paths. A small image could otherwise have paths that take gigabytes to print or
 * compare.
 */
export class PathBudget {
  private left = 64 << 20;

  /** Counts paths of that total length. False once the paths so far, breadth first, are over the limit. */
  spend(pathLength: number, paths = 1): boolean {
    return (this.left += 1024 * paths - pathLength) >= 0;
  }
}

export const PATHS_TOO_LONG = 'the paths together are longer than the limit of 64 MiB, and 1 KiB for each';

// Each function named for a fault gives the words for what is wrong, or undefined if nothing is.

export function nameFault(name: string): string | undefined {
  if (name.length > MAX_NAME) return `a name has ${name.length} bytes, and the limit is ${MAX_NAME}`;
  if (name === '' || name === '.' || name === '..') return `a name cannot be "${name}"`;
  return name.includes('\0') || name.includes('/')
    ? `the name ${quote(name)} holds a NUL or a slash`
    : undefined;
}

export function payloadFault(payload: string): string | undefined {
  if (payload.length > MAX_TARGET) return `it has ${payload.length} bytes, and the limit is ${MAX_TARGET}`;
  return payload.includes('\0') ? 'it holds a NUL' : undefined;
}

export function xattrsFault(xattrs: Xattrs): string | undefined {
  let total = 12;
  for (const { name, value } of xattrs) {
    if (name === '') return 'an xattr has no name';
    if (name.length > MAX_NAME) return `the xattr name ${quote(name)} is longer than ${MAX_NAME} bytes`;
    if (name.includes('\0')) return `the xattr name ${quote(name)} holds a NUL`;
    total += 7 + name.length + value.length;
  }
  return total > MAX_XATTR_BYTES
    ? `the xattrs take ${total} bytes, and the limit is ${MAX_XATTR_BYTES}`
    : undefined;
}

/** What is wrong with a row's target, payload or content. */
export function dataFault(table: Table, row: number): string | undefined {
  if (table.form[row] === INLINE)
    return table.dataLength[row]! > MAX_INLINE
      ? `inline content is limited to ${MAX_INLINE} bytes`
      : undefined;
  const isSymlink = table.type(row) === SYMLINK;
  if (table.dataLength[row] === 0) return isSymlink ? 'the symlink has no target' : undefined;
  const fault = payloadFault(table.data(row)!);
  return fault && `the ${isSymlink ? 'target' : 'payload'} is not valid: ${fault}`;
}

/** Throws the first `dataFault` of a table that was not checked as it was made. */
export function checkData(table: Table): Steps {
  return inSlices(table.count, (first, end) => {
    for (let row = first; row < end; row++) {
      const fault = table.primary[row] === row && dataFault(table, row);
      if (fault) throw treeError(table.path(row), fault);
    }
  });
}

export function* checkXattrs(table: Table): Steps {
  const faults = yield* mapped(table.xattrLists, xattrsFault);
  if (!faults.some(Boolean)) return;
  for (const row of table.where((at) => faults[table.xattrs[at]!] !== undefined))
    throw treeError(table.path(row), faults[table.xattrs[row]!]!);
}

/** What a compressed input may unpack to: `shared` bytes, and more for each entry. */
export const EXPANSION = {
  shared: 256 << 20,
  perEntry: 4096,
  inWords: 'the limit of 256 MiB, and 4 KiB for each entry',
};

/**
 * What is wrong if a small compressed input stands for a huge one. File data is not counted, because it only passes
 * by.
 */
export function expansionFault(bytes: number, entries: number): string | undefined {
  return bytes > EXPANSION.shared + EXPANSION.perEntry * entries
    ? `it unpacks to more metadata than ${EXPANSION.inWords}; if that is meant, decompress it first`
    : undefined;
}

/** An `INVALID_ARCHIVE` error about the entry at that offset. Its path is given as bytes. */
export function archiveError(fault: string, offset: number, path?: string): ComposefsError {
  const shown = path === undefined ? undefined : show(path.slice(0, 4096));
  const place = shown === undefined ? `offset ${offset}` : `${shown} (at offset ${offset})`;
  return new ComposefsError('INVALID_ARCHIVE', `${place}: ${fault}`, { offset, path: shown });
}

/** An `INVALID_TREE` error about a path, which is given as bytes. */
export function treeError(path: string, fault: string): ComposefsError {
  const shown = path.length > 8192 ? `${show(path.slice(0, 200))}...` : show(path);
  return new ComposefsError('INVALID_TREE', `${shown}: ${fault}`, { path: shown });
}
