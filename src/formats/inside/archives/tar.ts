// tar archives as files inside a tree. Unlike the reader of a source, this keeps every byte of every header.
import { roundUp } from '../../../base/bytes.js';
import { viewOf } from '../../../base/pool.js';
import { leadingZeros } from '../../../system/compression/walk.js';
import {
  FIELDS,
  hasRightChecksum,
  isZeroBlock,
  numberField,
  startsWithHeader,
  TAR_BLOCK,
  textField,
} from '../../tar/header.js';
import { parsePax } from '../../tar/pax.js';
import { Cover, without } from '../cover.js';
import {
  expect,
  MEMBER_HEADER,
  MEMBER_MODE,
  MEMBER_OWNER,
  NotUnderstood,
  textAt,
  type Aspect,
  type Field,
  type FileFormat,
  type Part,
} from '../format.js';
import { checkCount, checkMembers, checkName, MAX_ITEMS } from '../look.js';

const MAX_EXTENSION = 1 << 20;
const OWNER_NAMES = [265, 64] as const;
/** GNU's own format has an atime and a ctime where ustar has the start of a long name. */
const GNU_TIMES = [345, 24] as const;

const TIME: Aspect = {
  id: 'tar-time',
  what: "the tar members' mtimes",
  fix: 'use tar --mtime=@0, and for the format pax also --pax-option=delete=atime,delete=ctime',
  isNoise: true,
  isTime: true,
};
const PAX_NAME: Aspect = {
  id: 'tar-pax-name',
  what: 'the names of pax headers',
  fix: 'use tar --pax-option=exthdr.name=%d/PaxHeaders/%f',
  isNoise: true,
};

function refuse(): never {
  throw new NotUnderstood();
}

const isGnu = (header: Buffer): boolean => textAt(header, ...FIELDS.magic) === 'ustar  \0';

function fieldsOf(header: Buffer, isPax: boolean): Field[] {
  const { name, mode, uid, gid, size, mtime, checksum } = FIELDS;
  const times = isGnu(header) ? [GNU_TIMES] : [];
  const known = [mode, uid, gid, size, mtime, checksum, OWNER_NAMES, ...times];
  const seconds = Number(numberField(header, mtime));
  expect(!Number.isNaN(seconds));
  return [
    [TIME, seconds],
    ...times.map((field): Field => [TIME, textAt(header, ...field)]),
    [MEMBER_MODE, textAt(header, ...mode)],
    [MEMBER_OWNER, [uid, gid, OWNER_NAMES].map((field) => textAt(header, field[0], field[1])).join()],
    [MEMBER_HEADER, isPax ? without(header, name, ...known) : without(header, ...known)],
    [PAX_NAME, isPax ? textAt(header, ...name) : ''],
  ];
}

const paxField = ([key, value]: [string, string]): Field =>
  /^([mac]time|LIBARCHIVE\.creationtime)$/.test(key) && /^[\d.]+$/.test(value)
    ? [TIME, value]
    : [/^[ug](id|name)$/.test(key) ? MEMBER_OWNER : MEMBER_HEADER, `${key}=${value}`];

function partsOf(data: Buffer): Part[] {
  const [cover, view] = [new Cover(data), viewOf(data)];
  const parts: Part[] = [];
  /** What the extension headers say of the next member. */
  let next: Part = { name: '', fields: [] };
  let recordCount = 0;
  for (let at = 0, count = 1; at + TAR_BLOCK <= data.length && !isZeroBlock(data, at); count++) {
    checkMembers(count);
    expect(hasRightChecksum(data, view, at));
    const header = cover.take(at, TAR_BLOCK);
    const type = textField(header, FIELDS.type, 0);
    const stored = cover.take(at + TAR_BLOCK, Number(numberField(header, FIELDS.size)));
    // Readers disagree on whether a link or a directory has data. A global header binds only what follows it.
    expect((stored.length === 0 || !/[1-6]/.test(type)) && (type !== 'g' || at === 0));
    at += TAR_BLOCK + roundUp(stored.length, TAR_BLOCK);
    next.fields.push(...fieldsOf(header, /[xg]/.test(type)));
    if (!/[xgLK]/.test(type)) {
      const prefix = isGnu(header) ? '' : textField(header, FIELDS.prefix, 0);
      const name = next.name || `${prefix && `${prefix}/`}${textField(header, FIELDS.name, 0)}`;
      checkName(name.length);
      parts.push({ name: name || '?', fields: next.fields, stored });
      next = { name: '', fields: [] };
      continue;
    }
    expect(stored.length <= MAX_EXTENSION);
    const text = stored.toString('latin1');
    if (/[LK]/.test(type)) next.fields.push([MEMBER_HEADER, text]);
    else {
      // The length of a time varies, and so does the padding after it.
      const padding = -stored.length & (TAR_BLOCK - 1);
      expect(leadingZeros(cover.take(at - padding, padding)) === padding);
      const records = parsePax(stored, refuse);
      checkCount((recordCount += records.size), MAX_ITEMS, 'pax records');
      // With a record that is repeated or passed over, some bytes would go uncompared.
      const lengthOf = ([key, value]: [string, string]): number => key.length + value.length + 3;
      const stated = [...records].map(lengthOf).map((rest) => rest + `${rest + `${rest}`.length}`.length);
      expect(stated.reduce((total, length) => total + length, 0) === text.length && !records.has('size'));
      for (const record of records) next.fields.push(paxField(record));
      if (type === 'x') next.name = records.get('path') ?? next.name;
    }
    if (type === 'L') next.name = text.split('\0', 1)[0]!;
  }
  return [{ name: '', fields: [...next.fields, ...cover.rest()] }, ...parts];
}

export const TAR: FileFormat = {
  name: 'tar',
  noun: 'tar archive',
  recognises: ({ head }) => head.includes(0) && startsWithHeader(head),
  parts: ({ data }) => partsOf(data),
};
