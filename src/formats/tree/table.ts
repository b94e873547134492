// The table, which holds a whole tree in columns of numbers.
import { asBytes, type Bytes } from '../../base/bytes.js';
import { Pool } from '../../base/pool.js';
import type { Timestamp } from '../../base/time.js';
import { CHARACTER_DEVICE, NO_XATTRS, TYPE_MASK, type Xattrs } from './metadata.js';
import { addObjectPath, isObjectPath } from './object-name.js';

/** The forms of a regular file that is not empty: its data is in the image, or external in a store. */
export const INLINE = 1;
export const EXTERNAL = 2;

const COLUMNS = [
  ...([
    'parent',
    'primary',
    'nameAt',
    'nameLength',
    'line',
    'mode',
    'nlink',
    'uid',
    'gid',
    'rdev',
    'size',
  ] as const),
  ...(['secondsHigh', 'secondsLow', 'nanoseconds', 'xattrs', 'form'] as const),
  ...(['dataAt', 'dataLength', 'digestAt', 'digestLength'] as const),
];

const SPARE_ROWS = 1024;

type Column = (typeof COLUMNS)[number];

/**
 * The one form of a tree: a row for each name, with the root in row 0 and a directory before what it holds.
 * It has no object or string for an entry, which is what makes a million of them cheap.
 */
export class Table {
  count = 0;
  /** Names, data and digests. It only grows, so tables can share it. */
  pool: Pool;
  xattrLists: Xattrs[] = [NO_XATTRS];
  /** How many rows this table may use in its columns. Those past `count` hold zeros. */
  private capacity = 0;

  parent = new Int32Array(0);
  /** The row of the inode's primary name. Only that row has the columns from `mode` on. */
  primary = new Int32Array(0);
  nameAt = new Uint32Array(0);
  nameLength = new Uint8Array(0);
  /** The line of a dump that the row came from. */
  line = new Uint32Array(0);

  mode = new Uint16Array(0);
  nlink = new Uint32Array(0);
  uid = new Uint32Array(0);
  gid = new Uint32Array(0);
  rdev = new Uint32Array(0);
  size = new Float64Array(0);
  secondsHigh = new Int32Array(0);
  secondsLow = new Uint32Array(0);
  nanoseconds = new Uint32Array(0);
  /** An index into `xattrLists`. */
  xattrs = new Int32Array(0);
  form = new Uint8Array(0);
  /** An inline file's content, any other file's payload, or a symlink's target. */
  dataAt = new Uint32Array(0);
  dataLength = new Uint32Array(0);
  digestAt = new Uint32Array(0);
  digestLength = new Uint32Array(0);

  /** Makes an empty table. Both numbers are guesses of its size, which only save copying. */
  constructor(rows = 0, bytes = 0) {
    this.pool = new Pool(bytes + 4096);
    this.grow(rows + SPARE_ROWS);
  }

  /** Adds a row whose name is in the pool already. The columns may be replaced by longer ones. */
  add(parent: number, nameAt: number, nameLength: number): number {
    const row = this.count;
    if (row === this.capacity) this.grow(row + Math.max(row, 512));
    this.count++;
    this.parent[row] = parent;
    this.primary[row] = row;
    this.nameAt[row] = nameAt;
    this.nameLength[row] = nameLength;
    return row;
  }

  /** A table of rows that are in no tree, and are all zeros. */
  static ofBlankRows(count: number): Table {
    const table = new Table(count - SPARE_ROWS);
    table.count = count;
    for (let row = 0; row < count; row++) table.primary[row] = row;
    return table;
  }

  /** Copies all rows of a table that has no tree and no hardlinks yet. Gives the row of the first. */
  append(other: Table): number {
    const first = this.count;
    const end = first + other.count;
    if (end > this.capacity) this.grow(Math.max(end, 2 * first));
    for (const name of COLUMNS) this[name].set(other[name].subarray(0, other.count), first);
    const { pool, primary, nlink, xattrs, dataAt, dataLength, digestAt, digestLength } = this;
    const [bytesBefore, listsBefore] = [pool.size, this.xattrLists.length - 1];
    pool.addBytes(other.pool.data.subarray(0, other.pool.size));
    for (const list of other.xattrLists.slice(1)) this.xattrLists.push(list);
    for (let row = first; row < end; row++) {
      primary[row] = row;
      nlink[row] = 1;
      if (xattrs[row] !== 0) xattrs[row]! += listsBefore;
      if (dataLength[row] !== 0) dataAt[row]! += bytesBefore;
      if (digestLength[row] !== 0) digestAt[row]! += bytesBefore;
    }
    this.count = end;
    return first;
  }

  addNamed(parent: number, name: string): number {
    return this.add(parent, this.pool.addText(name), name.length);
  }

  /** Keeps a list of xattrs, and gives its index for the column `xattrs`. */
  addXattrs(xattrs: Xattrs): number {
    return xattrs.length === 0 ? 0 : this.xattrLists.push(xattrs) - 1;
  }

  /** Copies the columns from `mode` on. Those that point into the pool or `xattrLists` are copied as they are. */
  copyInode(from: number, to: number, source: Table = this): void {
    this.mode[to] = source.mode[from]!;
    this.nlink[to] = source.nlink[from]!;
    this.uid[to] = source.uid[from]!;
    this.gid[to] = source.gid[from]!;
    this.rdev[to] = source.rdev[from]!;
    this.size[to] = source.size[from]!;
    this.secondsHigh[to] = source.secondsHigh[from]!;
    this.secondsLow[to] = source.secondsLow[from]!;
    this.nanoseconds[to] = source.nanoseconds[from]!;
    this.xattrs[to] = source.xattrs[from]!;
    this.form[to] = source.form[from]!;
    this.dataAt[to] = source.dataAt[from]!;
    this.dataLength[to] = source.dataLength[from]!;
    this.digestAt[to] = source.digestAt[from]!;
    this.digestLength[to] = source.digestLength[from]!;
  }

  /** A table that may add rows and xattr lists, and change the named columns, while this one stays as it is. */
  fork(own: readonly Column[]): Table {
    const fork = new Table();
    Object.assign(fork, this, { xattrLists: [...this.xattrLists] });
    for (const name of own) fork.resize(name, this.capacity);
    // The spare rows of the other columns go to the fork.
    this.capacity = this.count;
    return fork;
  }

  /** A copy of the first rows, which shares only the pool. */
  copy(count: number): Table {
    const copy: Table = Object.assign(new Table(), this, { count, xattrLists: [...this.xattrLists] });
    copy.grow(count);
    return copy;
  }

  /** Sets a symlink's target, or a file's payload or content. */
  setData(row: number, from: DataView, at: number, length: number): void {
    this.dataAt[row] = this.pool.add(from, at, length);
    this.dataLength[row] = length;
  }

  /** Makes the row an external file, whose payload is the name of that digest. */
  setObject(row: number, from: DataView, at: number, size: number): void {
    this.form[row] = EXTERNAL;
    this.digestAt[row] = this.pool.add(from, at, size);
    this.digestLength[row] = size;
    this.dataAt[row] = addObjectPath(this.pool, from, at, size);
    this.dataLength[row] = 2 * size + 1;
  }

  /** Whether the row's payload is the object path of its digest. */
  isNamedByDigest(row: number): boolean {
    const { pool, dataAt, dataLength, digestAt, digestLength } = this;
    return isObjectPath(pool.view, dataAt[row]!, dataLength[row]!, digestAt[row]!, digestLength[row]!);
  }

  xattrsOf(row: number): Xattrs {
    return this.xattrLists[this.xattrs[row]!]!;
  }

  type(row: number): number {
    return this.mode[row]! & TYPE_MASK;
  }

  name(row: number): Bytes {
    return this.pool.text(this.nameAt[row]!, this.nameLength[row]!);
  }

  path(row: number): Bytes {
    const names = [];
    for (let at = row; at > 0; at = this.parent[at]!) names.push(this.name(at));
    return asBytes(`/${names.reverse().join('/')}`);
  }

  data(row: number): Bytes | undefined {
    return this.dataLength[row] === 0 ? undefined : this.pool.text(this.dataAt[row]!, this.dataLength[row]!);
  }

  digest(row: number): string | undefined {
    const at = this.digestAt[row]!;
    return this.digestLength[row] === 0
      ? undefined
      : this.pool.data.toString('hex', at, at + this.digestLength[row]!);
  }

  mtime(row: number): Timestamp {
    const high = this.secondsHigh[row]!;
    const low = BigInt(this.secondsLow[row]!);
    return { seconds: high === 0 ? low : (BigInt(high) << 32n) + low, nanoseconds: this.nanoseconds[row]! };
  }

  /** The mtime's whole seconds, for code that need not be exact beyond 2^53. */
  seconds(row: number): number {
    return this.secondsHigh[row]! * 2 ** 32 + this.secondsLow[row]!;
  }

  setMtime(row: number, { seconds, nanoseconds }: Timestamp): void {
    const rough = Number(seconds);
    const isSmall = rough >>> 0 === rough;
    this.secondsHigh[row] = isSmall ? 0 : Number(seconds >> 32n);
    this.secondsLow[row] = isSmall ? rough : Number(BigInt.asUintN(32, seconds));
    this.nanoseconds[row] = nanoseconds;
  }

  compareMtimes(a: number, b: number): number {
    const { secondsHigh, secondsLow, nanoseconds } = this;
    return (
      secondsHigh[a]! - secondsHigh[b]! ||
      secondsLow[a]! - secondsLow[b]! ||
      nanoseconds[a]! - nanoseconds[b]!
    );
  }

  /** Orders two rows by the bytes of their names. `b` is a row of `other`. */
  compareNames(a: number, b: number, other: Table = this): number {
    const dataA = this.pool.data;
    const dataB = other.pool.data;
    const atA = this.nameAt[a]!;
    const atB = other.nameAt[b]!;
    const longer = this.nameLength[a]! - other.nameLength[b]!;
    const common = longer > 0 ? other.nameLength[b]! : this.nameLength[a]!;
    let i = 0;
    while (i < common && dataA[atA + i] === dataB[atB + i]) i++;
    return i < common ? dataA[atA + i]! - dataB[atB + i]! : longer;
  }

  /**
   * The primary rows that pass a test. `whiteouts` and `externalFiles` run in every build, so they have loops of their
   * own.
   */
  where(test: (row: number) => boolean): number[] {
    const rows = [];
    for (let row = 0; row < this.count; row++) if (this.primary[row] === row && test(row)) rows.push(row);
    return rows;
  }

  whiteouts(): number[] {
    const { mode, rdev, primary, count } = this;
    const rows = [];
    for (let row = 0; row < count; row++) {
      if ((mode[row]! & TYPE_MASK) === CHARACTER_DEVICE && rdev[row] === 0 && primary[row] === row)
        rows.push(row);
    }
    return rows;
  }

  externalFiles(): number[] {
    const { form, primary, count } = this;
    const rows = [];
    for (let row = 0; row < count; row++) if (form[row] === EXTERNAL && primary[row] === row) rows.push(row);
    return rows;
  }

  private grow(capacity: number): void {
    for (const name of COLUMNS) this.resize(name, capacity);
    this.capacity = capacity;
  }

  private resize(name: Column, capacity: number): void {
    const columns = this as unknown as Record<Column, Uint8Array>;
    const old = columns[name];
    columns[name] = new (old.constructor as Uint8ArrayConstructor)(capacity);
    columns[name].set(old.subarray(0, this.count));
  }
}
