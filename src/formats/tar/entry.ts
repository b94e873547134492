// One entry of a tar archive, and how it becomes a row.
import { asBytes, type Bytes, EMPTY } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { Pool, viewOf } from '../../base/pool.js';
import { archiveError, MAX_U32, xattrsFault } from '../tree/limits.js';
import {
  deviceNumber,
  DIRECTORY,
  isDevice,
  REGULAR,
  SYMLINK,
  xattrList,
  isAboutAccess,
} from '../tree/metadata.js';
import type { Table } from '../tree/table.js';
import type { XattrFilter } from '../tree/xattr-filter.js';
import { addAcls } from './acl.js';
import { FIELDS, HARDLINK, lengthOfText, numberField, TAR_BLOCK, TAR_TYPES, textField } from './header.js';
import { Overrides } from './overrides.js';
import { NO_RECORDS, parsePaxTime, paxXattrs, type PaxRecords } from './pax.js';
import { decimal } from './sparse.js';

const SLASH = 47;

/** A header, with the records that override its fields. An empty record overrides nothing. One object serves all. */
export class TarEntry {
  offset = 0;
  letter = '';
  /** The bytes in which the header lies, at `at`. */
  data: Buffer = Buffer.alloc(0);
  view = viewOf(this.data);
  at = 0;
  readonly overrides = new Overrides();
  /** The entry's pax records, the global ones too. */
  records = NO_RECORDS;
  /** The path as the archive has it. */
  readonly pathBytes = new Pool(256);
  hasPath = false;
  /** The file type, as in a mode. Zero for a hardlink. */
  type = 0;
  /** The size of a regular file, with its holes. */
  size = 0;
  sparseMap: number[] | undefined = undefined;
  /** By records and mode, the xattrs and the mode that they lead to. */
  private readonly outcomes = new WeakMap<PaxRecords, Map<number, { mode: number; list: number }>>();

  readonly refuse = (fault: string): never => {
    throw archiveError(fault, this.offset, this.hasPath ? this.path : undefined);
  };

  get path(): Bytes {
    return this.pathBytes.text(0, this.pathBytes.size);
  }

  /** The type, with the permissions that the header has. Undefined if those are no number. */
  get statedMode(): number | undefined {
    const bits = numberField(this.data, FIELDS.mode, this.at);
    return bits >= 0 && bits <= MAX_U32 ? this.type | (Number(bits) & 0o7777) : undefined;
  }

  get linkTarget(): Bytes {
    return this.records.get('linkpath') || textField(this.data, FIELDS.linkpath, this.at);
  }

  openHeader(data: Buffer, view: DataView, at: number, offset: number): void {
    this.data = data;
    this.view = view;
    this.at = at;
    this.offset = offset;
    this.hasPath = false;
    this.records = NO_RECORDS;
    const letter = data[at + FIELDS.type[0]]!;
    this.letter = letter === 0 ? '' : String.fromCharCode(letter);
  }

  /** Copies the header, so that it can still be used after the read buffer has moved on. */
  keepHeader(): Buffer {
    this.view = viewOf((this.data = Buffer.from(this.data.subarray(this.at, this.at + TAR_BLOCK))));
    this.at = 0;
    return this.data;
  }

  /** Works out the path and type of a real entry (no extended header), once its records are known. */
  describe(records: PaxRecords): void {
    const { letter, pathBytes } = this;
    this.records = records;
    this.readPath();
    this.size = 0;
    this.sparseMap = undefined;
    const stated =
      letter === HARDLINK
        ? 0
        : (TAR_TYPES.get(letter) ??
          this.refuse(
            letter === 'M'
              ? 'it continues a file from another volume'
              : `it has the unknown type ${quote(letter)}`,
          ));
    // Before there was a type for them, directories were told by a final slash.
    this.type = stated === REGULAR && pathBytes.data[pathBytes.size - 1] === SLASH ? DIRECTORY : stated;
  }

  /** A numeric field up to `most`, from the pax record `key` if there is one, or else from the header. */
  number(
    name: 'mode' | 'uid' | 'gid' | 'size' | 'devmajor' | 'devminor' | 'realsize',
    most: number,
    key: string = name,
  ): number {
    const text = this.records === NO_RECORDS ? undefined : this.records.get(key);
    const value = text ? decimal(text) : numberField(this.data, FIELDS[name], this.at);
    if (!(value >= 0 && value <= most)) this.refuse(`its ${name} is not a number from 0 to ${most}`);
    return Number(value);
  }

  /** Fills a row with all but a file's data. Always pass the same table: its xattr lists are remembered. */
  fillRow(table: Table, row: number, filter: XattrFilter | undefined): void {
    const { type } = this;
    // Linux gives every symlink the same mode.
    const mode = (table.mode[row] =
      type | (type === SYMLINK ? 0o777 : this.number('mode', MAX_U32, '') & 0o7777));
    table.uid[row] = this.number('uid', MAX_U32);
    table.gid[row] = this.number('gid', MAX_U32);
    table.size[row] = this.size;
    this.fillMtime(table, row);
    if (type === SYMLINK) {
      const { linkTarget } = this;
      table.dataAt[row] = table.pool.addText(linkTarget);
      table.dataLength[row] = linkTarget.length;
    } else if (type !== REGULAR && isDevice({ mode })) {
      table.rdev[row] = deviceNumber(
        this.number('devmajor', 0xfff, 'SCHILY.devmajor'),
        this.number('devminor', 0xfffff, 'SCHILY.devminor'),
      );
    }
    if (this.records !== NO_RECORDS) this.fillXattrs(table, row, filter);
  }

  /** Gives a row the xattrs that the records hold. An ACL among them may change the row's mode. */
  fillXattrs(table: Table, row: number, filter: XattrFilter | undefined): void {
    const mode = table.mode[row]!;
    const outcome = this.outcomes.get(this.records)?.get(mode) ?? this.addXattrs(table, mode, filter);
    table.mode[row] = outcome.mode;
    table.xattrs[row] = outcome.list;
  }

  private readPath(): void {
    const { pathBytes, data, view, at, records, overrides } = this;
    const recorded =
      records === NO_RECORDS
        ? ''
        : records.get('GNU.sparse.name') || (overrides.path.size === 0 && records.get('path'));
    this.hasPath = true;
    pathBytes.size = 0;
    if (recorded) pathBytes.addText(recorded);
    else if (overrides.path.size > 0) pathBytes.add(overrides.path.view, 0, overrides.path.size);
    else {
      // GNU's format, whose magic ends in spaces, keeps other things where the prefix is.
      if (data[at + FIELDS.prefix[0]] !== 0 && textField(data, FIELDS.magic, at) === 'ustar')
        pathBytes.addText(asBytes(`${textField(data, FIELDS.prefix, at)}/`));
      pathBytes.add(view, at + FIELDS.name[0], lengthOfText(data, FIELDS.name, at));
    }
  }

  private fillMtime(table: Table, row: number): void {
    const { seconds, nanoseconds } = this.overrides;
    if (!Number.isNaN(seconds)) {
      table.secondsLow[row] = seconds;
      table.nanoseconds[row] = nanoseconds;
      return;
    }
    const text = this.records === NO_RECORDS ? undefined : this.records.get('mtime');
    const whole = text ? NaN : numberField(this.data, FIELDS.mtime, this.at);
    if (typeof whole === 'number' && whole < 2 ** 32) {
      table.secondsLow[row] = whole;
      return;
    }
    if (!text && Number.isNaN(whole)) this.refuse('its mtime is not a number');
    const mtime = text ? parsePaxTime(text, this.refuse) : { seconds: BigInt(whole), nanoseconds: 0 };
    if (BigInt.asIntN(64, mtime.seconds) !== mtime.seconds) this.refuse('its mtime is out of range');
    table.setMtime(row, mtime);
  }

  protected xattrsIn(
    records: PaxRecords,
    mode: number,
    isKept: (name: string) => boolean,
  ): { xattrs: Map<Bytes, Bytes>; mode: number } {
    const xattrs = paxXattrs(records, this.refuse);
    return { xattrs, mode: addAcls(records, mode, xattrs, isKept, this.refuse) };
  }

  private addXattrs(
    table: Table,
    stated: number,
    filter: XattrFilter | undefined,
  ): { mode: number; list: number } {
    const { records, refuse } = this;
    const isKept = (name: string): boolean => !filter?.(name);
    const { xattrs, mode } = this.xattrsIn(records, stated, isKept);
    const kept = xattrList(xattrs).filter(({ name }) => isKept(name));
    // Dropped xattrs that affect access stay as names, until the options are applied and warn of them.
    const noted = [...xattrs.keys()]
      .filter((name) => !isKept(name) && isAboutAccess(name))
      .map((name) => ({ name, value: EMPTY }));
    // Limits are checked now, not when the tree is whole, so that an archive cannot pile up what is over a limit.
    const fault = xattrsFault(kept);
    if (fault) refuse(fault);
    const outcome = { mode, list: table.addXattrs([...kept, ...noted]) };
    this.outcomes.set(
      records,
      (this.outcomes.get(records) ?? new Map<number, typeof outcome>()).set(stated, outcome),
    );
    return outcome;
  }
}
