// Writes the headers, padding and end marker of a pax archive.
import { isUtf8 } from 'node:buffer';
import { compareBytes, roundUp, toBuffer } from '../../base/bytes.js';
import { viewOf } from '../../base/pool.js';
import { decimalTime } from '../../base/time.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../erofs/xattr-names.js';
import { isDevice, REGULAR, splitDevice, SYMLINK, typeOf, type Xattr } from '../tree/metadata.js';
import type { Row } from '../tree/row.js';
import { aclText, fitsMode } from './acl.js';
import { checksumOf, FIELDS, HARDLINK, TAR_BLOCK, TAR_TYPES, type Field } from './header.js';
import { encodeXattrName, paxRecord, SCHILY_XATTR } from './pax.js';

export type TarInode = Pick<Row, 'mode' | 'uid' | 'gid' | 'rdev' | 'size' | 'mtime' | 'xattrs' | 'payload'>;

/** An entry of root's, with no xattrs, from 1970. */
export const plainInode = (mode: number, size = 0): TarInode => ({
  mode,
  size,
  uid: 0,
  gid: 0,
  rdev: 0,
  mtime: { seconds: 0n, nanoseconds: 0 },
  xattrs: [],
  payload: undefined,
});

export const TAR_END = Buffer.alloc(2 * TAR_BLOCK);

export const tarPadding = (size: number): Buffer => TAR_END.subarray(0, roundUp(size, TAR_BLOCK) - size);

/** The letter for each file type. Of several for one type, the first is written. */
const TYPE_FLAGS = new Map([...TAR_TYPES].reverse().map(([flag, type]) => [type, flag]));
/** The first number too large for an octal field, by the field's length. */
const LIMITS = Array.from({ length: 13 }, (_, length) => 8 ** (length - 1));

const fits = (value: number, field: Field): boolean => value >= 0 && value < LIMITS[field[1]]!;

function putNumber(block: Buffer, field: Field, value: number): void {
  let rest = fits(value, field) ? value : 0;
  for (let at = field[0] + field[1] - 2; at >= field[0]; at--) {
    block[at] = 0x30 + (rest % 8);
    rest = Math.floor(rest / 8);
  }
}

function putText(block: Buffer, [start, length]: Field, text: string): void {
  for (let at = Math.min(length, text.length) - 1; at >= 0; at--) block[start + at] = text.charCodeAt(at);
}

type Values = Record<'name' | 'type', string> &
  Record<'mode' | 'size', number> &
  Partial<Record<'uid' | 'gid' | 'mtime' | 'devmajor' | 'devminor', number> & { linkpath: string }>;

/** Builds a ustar header. What does not fit is left to a pax record. */
function header({
  name,
  type,
  mode,
  size,
  uid = 0,
  gid = 0,
  mtime = 0,
  linkpath = '',
  devmajor,
  devminor,
}: Values): Buffer {
  const block = Buffer.allocUnsafe(TAR_BLOCK).fill(0);
  putText(block, FIELDS.name, name);
  putText(block, FIELDS.type, type);
  putText(block, FIELDS.linkpath, linkpath);
  putText(block, FIELDS.magic, 'ustar\x0000');
  putNumber(block, FIELDS.mode, mode);
  putNumber(block, FIELDS.size, size);
  putNumber(block, FIELDS.uid, uid);
  putNumber(block, FIELDS.gid, gid);
  putNumber(block, FIELDS.mtime, mtime);
  if (devmajor !== undefined) putNumber(block, FIELDS.devmajor, devmajor);
  if (devminor !== undefined) putNumber(block, FIELDS.devminor, devminor);
  putText(block, FIELDS.checksum, `${checksumOf(viewOf(block)).toString(8).padStart(6, '0')}\0 `);
  return block;
}

/** The text record for an xattr that is an ACL, or nothing. `tar --acls` and bsdtar restore only this form. */
function aclRecord({ name, value }: Xattr, { mode }: TarInode): string {
  const key =
    name === ACL_DEFAULT ? 'default' : name === ACL_ACCESS && fitsMode(value, mode) ? 'access' : undefined;
  const text = key && aclText(value);
  return text ? paxRecord(`SCHILY.acl.${key}`, text) : '';
}

/** All that comes before an entry's data, in the pax format. It depends on nothing but its arguments. */
export function tarHeaders(name: string, inode: TarInode, hardlinkTo?: string): Buffer[] {
  const { uid, gid, mtime } = inode;
  const size = typeOf(inode) === REGULAR && hardlinkTo === undefined ? inode.size : 0;
  const linkpath = hardlinkTo ?? (typeOf(inode) === SYMLINK ? inode.payload! : '');
  const type = hardlinkTo === undefined ? TYPE_FLAGS.get(typeOf(inode))! : HARDLINK;
  const { major, minor } = splitDevice(isDevice(inode) ? inode.rdev : 0);

  let text = '';
  if (Math.max(name.length, linkpath.length) > FIELDS.name[1]) {
    const long = Object.entries({ path: name, linkpath }).filter(
      ([, value]) => value.length > FIELDS.name[1],
    );
    if (!long.every(([, value]) => isUtf8(toBuffer(value)))) text += paxRecord('hdrcharset', 'BINARY');
    for (const [key, value] of long) text += paxRecord(key, value);
  }
  if (!fits(size, FIELDS.size)) text += paxRecord('size', String(size));
  if (!fits(uid, FIELDS.uid)) text += paxRecord('uid', String(uid));
  if (!fits(gid, FIELDS.gid)) text += paxRecord('gid', String(gid));
  if (mtime.nanoseconds !== 0 || !fits(Number(mtime.seconds), FIELDS.mtime))
    text += paxRecord('mtime', decimalTime(mtime));
  if (hardlinkTo === undefined && inode.xattrs.length > 0) {
    const xattrs = inode.xattrs.toSorted((a, b) => compareBytes(a.name, b.name));
    for (const xattr of xattrs) text += paxRecord(SCHILY_XATTR + encodeXattrName(xattr.name), xattr.value);
    for (const xattr of xattrs) text += aclRecord(xattr, inode);
  }

  const main = header({
    name,
    mode: inode.mode & 0o7777,
    uid,
    gid,
    size,
    mtime: Number(mtime.seconds),
    type,
    linkpath,
    devmajor: major,
    devminor: minor,
  });
  if (text === '') return [main];
  const records = toBuffer(text);
  return [
    header({ name: './PaxHeader', mode: 0o644, size: records.length, type: 'x' }),
    records,
    tarPadding(records.length),
    main,
  ];
}
