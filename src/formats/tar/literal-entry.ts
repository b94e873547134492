// Reads a tar entry by the rules of composefs-rs, which knows fewer extensions than GNU tar.
import { asBytes, type Bytes } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { MAX_U32 } from '../tree/limits.js';
import { REGULAR, SYMLINK } from '../tree/metadata.js';
import type { Table } from '../tree/table.js';
import type { XattrFilter } from '../tree/xattr-filter.js';
import { TarEntry } from './entry.js';
import { FIELDS, numberField, TAR_TYPES, type Field } from './header.js';
import { NO_RECORDS, SCHILY_XATTR, type PaxRecords } from './pax.js';

const SLASH = 47;

/** An entry as composefs-rs reads it. */
export class LiteralEntry extends TarEntry {
  override describe(records: PaxRecords): void {
    super.describe(records);
    const isSparse = records.has('GNU.sparse.size') || records.has('GNU.sparse.realsize');
    if (isSparse || !/^[0-7]?$/.test(this.letter))
      this.refuse(
        `it ${isSparse ? 'is a sparse file' : `has the type ${quote(this.letter)}`}, which composefs-rs refuses`,
      );
    // A final slash makes no directory.
    if (TAR_TYPES.get(this.letter) === REGULAR) this.type = REGULAR;
  }

  override number(name: Parameters<TarEntry['number']>[0], most: number, key: string = name): number {
    if (name !== 'uid' && name !== 'gid') return super.number(name, most, name === 'size' ? key : '');
    const text = this.records.get(name);
    const value = text
      ? /^\d{1,19}$/.test(text)
        ? BigInt(text)
        : NaN
      : numberField(this.data, FIELDS[name], this.at);
    if (!(value >= 0)) this.refuse(`its ${name} is not a number`);
    return typeof value === 'bigint' ? Number(BigInt.asUintN(32, value)) : value;
  }

  override fillRow(table: Table, row: number, filter: XattrFilter | undefined): void {
    super.fillRow(table, row, filter);
    if (this.type === SYMLINK) table.mode[row] = SYMLINK | (this.number('mode', MAX_U32) & 0o7777);
    if (this.records.get('mtime')?.startsWith('-'))
      this.refuse('its mtime is before 1970, which composefs-rs refuses');
  }

  protected override xattrsIn(
    records: PaxRecords,
    mode: number,
  ): { xattrs: Map<Bytes, Bytes>; mode: number } {
    const pairs = [...records].filter(([key]) => key.startsWith(SCHILY_XATTR));
    return {
      xattrs: new Map(pairs.map(([key, value]) => [asBytes(key.slice(SCHILY_XATTR.length)), value])),
      mode,
    };
  }
}

/** The pax records that only one of the two readings knows, or that they take in different ways. */
const DISPUTED_KEY = /^(GNU\.sparse\.|SCHILY\.dev(major|minor)$)/;

function areReadAlike(records: PaxRecords): boolean {
  for (const [key, value] of records) {
    if (DISPUTED_KEY.test(key) || (key === 'mtime' && value.startsWith('-'))) return false;
    if ((key === 'uid' || key === 'gid') && !/^\d{1,9}$/.test(value)) return false;
  }
  return true;
}

/** Whether `TarEntry` and `LiteralEntry` agree on an entry, its xattrs and a symlink's mode apart. It errs towards no. */
export function isReadAlike(entry: TarEntry): boolean {
  const { letter, pathBytes, records, data, at } = entry;
  if (letter > '7' || (letter !== '' && letter < '0')) return false;
  if (records !== NO_RECORDS && !areReadAlike(records)) return false;
  if (entry.type === 0) return true;
  if (TAR_TYPES.get(letter) === REGULAR && pathBytes.data[pathBytes.size - 1] === SLASH) return false;
  const isId = (field: Field): boolean =>
    data[at + field[0]]! < 0x80 || numberField(data, field, at) <= MAX_U32;
  return isId(FIELDS.uid) && isId(FIELDS.gid) && (entry.type !== SYMLINK || entry.statedMode !== undefined);
}
