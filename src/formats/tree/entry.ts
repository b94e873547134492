// An entry: one row of a tree as the library's users see it.
import { compareBytes } from '../../base/bytes.js';
import { show } from '../../base/escape.js';
import { decimalTime } from '../../base/time.js';
import { isDevice, splitDevice, SYMLINK, typeName, typeOf, type FileType } from './metadata.js';
import type { Row } from './row.js';

/** One name in a tree, fit for JSON. Paths, targets, payloads and xattrs are escaped. */
export interface Entry {
  path: string;
  type: FileType;
  /** The permission bits. */
  mode: number;
  nlink: number;
  uid: number;
  gid: number;
  size: number;
  /** Decimal seconds. It is text, because a number would lose nanoseconds. */
  mtime: string;
  target?: string;
  device?: { major: number; minor: number };
  /** An external file's path in the store. */
  payload?: string;
  digest?: string;
  xattrs: { name: string; value: string }[];
}

export function entryOf(row: Row): Entry {
  const { path, nlink, uid, gid, size, payload, digest } = row;
  const xattrs = row.xattrs.toSorted((a, b) => compareBytes(a.name, b.name));
  return {
    path: show(path),
    type: typeName(row),
    mode: row.mode & 0o7777,
    nlink,
    uid,
    gid,
    size,
    mtime: decimalTime(row.mtime),
    ...(typeOf(row) === SYMLINK && { target: show(payload ?? '') }),
    ...(isDevice(row) && { device: splitDevice(row.rdev) }),
    ...(row.isExternal && payload && { payload: show(payload) }),
    ...(digest && { digest }),
    xattrs: xattrs.map(({ name, value }) => ({ name: show(name), value: show(value) })),
  };
}
