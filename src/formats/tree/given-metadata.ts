// Checks the metadata that a program gives for an entry. A mistake that was passed over would silently give another
// image.
import { toBytes, type Bytes } from '../../base/bytes.js';
import { invalidOption } from '../../base/errors.js';
import { showText, unescape } from '../../base/escape.js';
import { checkInteger } from '../../base/run.js';
import type { Timestamp } from '../../base/time.js';
import { MAX_FILE_SIZE, MAX_U32 } from './limits.js';
import { xattrList, type Xattrs } from './metadata.js';

/** Bytes, or text that is taken as UTF-8. */
export type Data = string | Uint8Array;

/**
 * An entry's mode, owner, time and xattrs. The defaults are root's, mtime 0, and mode 0755 for a directory, 0777 for
 * a symlink, else 0644.
 */
export interface Metadata {
  /** The permission bits. */
  mode?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  /** A number is whole seconds. */
  mtime?: number | { seconds: number | bigint; nanoseconds: number } | undefined;
  /** Pairs allow names that are not UTF-8. The objects of an `Entry` are taken with their escapes. */
  xattrs?:
    | Readonly<Record<string, Data>>
    | ReadonlyMap<Data, Data>
    | readonly (readonly [name: Data, value: Data] | { name: string; value: string })[]
    | undefined;
}

const KEYS = ['mode', 'uid', 'gid', 'mtime', 'xattrs'];

/** The bytes of a string or a Uint8Array. Anything else is an error that names `what`. */
export function bytesOf(what: string, data: unknown): Bytes {
  if (typeof data !== 'string' && !(data instanceof Uint8Array))
    throw invalidOption(`${what} must be a string or a Uint8Array`);
  return toBytes(data);
}

const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !(Symbol.iterator in value) && !(value instanceof Date);

function timestampOf(mtime: NonNullable<Metadata['mtime']>): Timestamp {
  if (
    typeof mtime !== 'number' &&
    !(
      isRecord(mtime) &&
      ['number', 'bigint'].includes(typeof mtime.seconds) &&
      typeof mtime.nanoseconds === 'number'
    )
  )
    throw invalidOption('mtime must be whole seconds, or an object with seconds and nanoseconds');
  const { seconds, nanoseconds } = typeof mtime === 'number' ? { seconds: mtime, nanoseconds: 0 } : mtime;
  const fits = typeof seconds === 'bigint' && BigInt.asIntN(64, seconds) === seconds;
  if (!fits) checkInteger('mtime', Number(seconds), -MAX_FILE_SIZE, MAX_FILE_SIZE);
  checkInteger('nanoseconds', nanoseconds, 0, 999_999_999);
  return { seconds: BigInt(seconds), nanoseconds };
}

function pairOf(item: unknown): [Bytes, Bytes] {
  if (Array.isArray(item) && item.length === 2)
    return [bytesOf("an xattr's name", item[0]), bytesOf("an xattr's value", item[1])];
  if (!isRecord(item)) throw invalidOption('each of xattrs must be a pair of a name and a value');
  return [unescape(bytesOf("an xattr's name", item.name)), unescape(bytesOf("an xattr's value", item.value))];
}

function xattrsOf(xattrs: unknown): Xattrs {
  const items = isRecord(xattrs)
    ? Object.entries(xattrs)
    : Array.isArray(xattrs) || xattrs instanceof Map
      ? [...(xattrs as Iterable<unknown>)]
      : undefined;
  if (!items) throw invalidOption('xattrs must be an object, a Map or an array');
  return xattrList(new Map(items.map(pairOf)));
}

/** Refuses unknown fields and bad values, and gives the time and the xattrs in the table's form. */
export function checkMetadata(
  metadata: Metadata,
): Omit<Metadata, 'mtime' | 'xattrs'> & { mtime?: Timestamp; xattrs?: Xattrs } {
  const given: unknown = metadata;
  if (!isRecord(given)) throw invalidOption('metadata must be an object');
  const unknown = Object.keys(metadata).find((key) => !KEYS.includes(key));
  if (unknown !== undefined)
    throw invalidOption(`metadata has no field "${showText(unknown)}"; it has ${KEYS.join(', ')}`);
  const { mode, uid, gid, mtime, xattrs } = metadata;
  if (mode !== undefined && mode > 0o7777)
    throw invalidOption(
      `mode has only the permission bits, so give mode & 0o7777 and not 0o${mode.toString(8)}`,
    );
  checkInteger('mode', mode, 0, 0o7777);
  checkInteger('uid', uid, 0, MAX_U32);
  checkInteger('gid', gid, 0, MAX_U32);
  return {
    mode,
    uid,
    gid,
    mtime: mtime === undefined ? undefined : timestampOf(mtime),
    xattrs: xattrs === undefined ? undefined : xattrsOf(xattrs),
  };
}
