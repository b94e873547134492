// The records of pax headers, and the times and xattrs in them.
// See "pax Extended Header" in https://pubs.opengroup.org/onlinepubs/9699919799/utilities/pax.html.
import { asBytes, bytesAt, toBytes, type Bytes } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { splitNanoseconds, type Timestamp } from '../../base/time.js';
import { TAR_BLOCK } from './header.js';

export type PaxRecords = ReadonlyMap<string, Bytes>;

export const NO_RECORDS: PaxRecords = new Map();

/** Throws an error that names the entry. */
export type Refuse = (fault: string) => never;

export const SCHILY_XATTR = 'SCHILY.xattr.';
const LIBARCHIVE_XATTR = 'LIBARCHIVE.xattr.';

/** Parses records of the form `LENGTH key=value\n`, where the length counts itself. Values are bytes, not text. */
export function parsePax(data: Buffer, refuse: Refuse): PaxRecords {
  const text = bytesAt(data, 0, data.length);
  const records = new Map<string, Bytes>();
  const extents = [];
  // A slice keeps its whole string alive, so the parts of a large header are copied.
  const part = (start: number, end: number): Bytes =>
    data.length > TAR_BLOCK ? bytesAt(data, start, end) : asBytes(text.slice(start, end));
  for (let at = 0; at < text.length && text[at] !== '\0';) {
    const length = /^\d{1,9}(?= )/.exec(text.slice(at, at + 10))?.[0] ?? '';
    const end = at + Number(length);
    const equals = text.indexOf('=', at);
    if (equals < 0 || equals >= end || text[end - 1] !== '\n')
      refuse(`a pax record is malformed: ${quote(text.slice(at))}`);
    const key = part(at + length.length + 1, equals);
    const value = part(equals + 1, end - 1);
    // Sparse format 0.0 repeats these two keys. Joined, they are the map of format 0.1.
    if (key === 'GNU.sparse.offset' || key === 'GNU.sparse.numbytes') extents.push(value);
    else records.set(key, value);
    at = end;
  }
  if (extents.length > 0) records.set('GNU.sparse.map', asBytes(extents.join(',')));
  return records;
}

export function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  const digits = String(rest.length + String(rest.length).length).length;
  return `${rest.length + digits}${rest}`;
}

/** Parses a time in decimal seconds. Like GNU tar, it rounds down what is finer than a nanosecond. */
export function parsePaxTime(text: string, refuse: Refuse): Timestamp {
  const [, sign, whole, fraction = ''] =
    /^(-?)(\d{1,30})(?:\.(\d*))?$/.exec(text) ?? refuse(`the mtime ${quote(text)} is not a number`);
  const total = BigInt(whole! + fraction.slice(0, 9).padEnd(9, '0'));
  return splitNanoseconds(sign ? -total - (/[1-9]/.test(fraction.slice(9)) ? 1n : 0n) : total);
}

const decodePercents = (name: string, which: RegExp): Bytes =>
  asBytes(name.replace(which, (escape) => String.fromCharCode(parseInt(escape.slice(1), 16))));

/** Escapes an xattr's name for a record's key, as GNU tar does. */
export const encodeXattrName = (name: string): string => name.replaceAll('%', '%25').replaceAll('=', '%3D');

/** The xattrs in the records, in the forms of GNU tar, of libarchive, and of Red Hat's label. */
export function paxXattrs(records: PaxRecords, refuse: Refuse): Map<Bytes, Bytes> {
  const xattrs = new Map<Bytes, Bytes>();
  for (const [key, value] of records) {
    if (key.startsWith(LIBARCHIVE_XATTR)) {
      if (!/^[\da-zA-Z+/]*={0,2}$/.test(value)) refuse(`the value of ${quote(key)} is not base64`);
      xattrs.set(
        decodePercents(key.slice(LIBARCHIVE_XATTR.length), /%[\da-f]{2}/gi),
        toBytes(Buffer.from(value, 'base64')),
      );
    } else if (key.startsWith(SCHILY_XATTR)) {
      // libarchive writes both forms, and encodes more of the name than GNU tar would decode.
      const name = key.slice(SCHILY_XATTR.length);
      if (!records.has(LIBARCHIVE_XATTR + name)) xattrs.set(decodePercents(name, /%25|%3D/g), value);
    }
  }
  const label = records.get('RHT.security.selinux');
  const selinux = asBytes('security.selinux');
  if (label && !xattrs.has(selinux)) xattrs.set(selinux, asBytes(`${label}\0`));
  return xattrs;
}
