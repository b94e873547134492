// Gathers what pax headers and GNU's long names say of the entry after them.
import { asBytes, bytesAt, type Bytes } from '../../base/bytes.js';
import { Pool } from '../../base/pool.js';
import { NO_RECORDS, parsePax, type PaxRecords, type Refuse } from './pax.js';

const NEWLINE = 10,
  SPACE = 32,
  DOT = 46,
  ZERO = 48,
  EQUALS = 61;
/** Four letters as one number. */
const word = (text: string): number => Buffer.from(text).readInt32BE();
const [PATH, TIME] = [word('path'), word('time')];
const [ACCESS, CHANGE, MODIFICATION] = Buffer.from('acm');

/** The longest records whose parsed form is remembered. Longer ones are rarely repeated. */
const MAX_REMEMBERED = 1024;

/** What extended headers say of the next entry. Nearly every entry has a path or times, so those become no strings. */
export class Overrides {
  isPresent = false;
  /** The path. Empty unless it is overridden. */
  readonly path = new Pool(256);
  /** The mtime's seconds. NaN unless it is overridden, in the usual form. */
  seconds = NaN;
  nanoseconds = 0;
  /** All other records. Equal records give the same map, which must not be changed. */
  records: PaxRecords = NO_RECORDS;
  hasPax = false;
  private readonly rest = new Pool(256);
  private readonly known = new Map<string, PaxRecords>();

  clear(): void {
    this.isPresent = this.hasPax = false;
    this.path.size = 0;
    this.seconds = NaN;
    this.records = NO_RECORDS;
  }

  hasFromPax(key: 'path' | 'linkpath'): boolean {
    return this.hasPax && (this.records.has(key) || (key === 'path' && this.path.size > 0));
  }

  /** GNU's long names become the pax records of the same meaning. */
  addLongName(key: 'path' | 'linkpath', data: Buffer): void {
    const name = asBytes(bytesAt(data, 0, data.length).split('\0', 1)[0]!);
    this.isPresent = true;
    if (key === 'path') this.path.size = 0;
    if (key === 'path' && name !== '') this.path.addText(name);
    else this.records = new Map<string, Bytes>(this.records).set(key, name);
  }

  /** Takes in a pax header. As in GNU tar, a second one replaces the first, but for its names. */
  addPax(data: Buffer, view: DataView, start: number, end: number, refuse: Refuse): void {
    const earlier = this.records;
    this.isPresent = this.hasPax = true;
    this.seconds = NaN;
    this.rest.size = 0;
    for (let at = start; at < end && data[at] !== 0;) {
      let key = at;
      let length = 0;
      while (key < end && key - at < 9 && (data[key]! - ZERO) >>> 0 < 10)
        length = length * 10 + data[key++]! - ZERO;
      const next = at + length;
      // What is malformed is left for parsePax to refuse.
      const isSound = data[key++] === SPACE && next > key && next <= end && data[next - 1] === NEWLINE;
      if (!isSound || !this.takeUsual(data, view, key, next - 1))
        this.rest.add(view, at, isSound ? length : end - at);
      at = isSound ? next : end;
    }
    this.records = this.rest.size === 0 ? NO_RECORDS : this.parseRest(refuse);
    if (earlier === NO_RECORDS) return;
    for (const key of ['path', 'linkpath']) {
      if (earlier.has(key) && !this.records.has(key))
        this.records = new Map(this.records).set(key, earlier.get(key)!);
    }
  }

  /** Takes a path or a time straight from its bytes, and says whether it did. `end` is where the value ends. */
  private takeUsual(data: Buffer, view: DataView, key: number, end: number): boolean {
    if (key + 5 <= end && view.getInt32(key) === PATH && data[key + 4] === EQUALS) {
      this.path.size = 0;
      this.path.add(view, key + 5, end - key - 5);
      return this.path.size > 0;
    }
    if (key + 6 > end || view.getInt32(key + 1) !== TIME || data[key + 5] !== EQUALS) return false;
    return data[key] === MODIFICATION
      ? this.takeMtime(data, key + 6, end)
      : data[key] === ACCESS || data[key] === CHANGE;
  }

  private takeMtime(data: Buffer, start: number, end: number): boolean {
    let at = start;
    let seconds = 0;
    let nanoseconds = 0;
    while (at < end && (data[at]! - ZERO) >>> 0 < 10) seconds = seconds * 10 + data[at++]! - ZERO;
    const hasSeconds = at > start && seconds < 2 ** 32;
    if (at < end && data[at] === DOT) {
      at++;
      for (let worth = 1e8; worth >= 1 && at < end && (data[at]! - ZERO) >>> 0 < 10; worth /= 10)
        nanoseconds += worth * (data[at++]! - ZERO);
    }
    this.seconds = hasSeconds && at === end ? seconds : NaN;
    this.nanoseconds = nanoseconds;
    return hasSeconds && at === end;
  }

  private parseRest(refuse: Refuse): PaxRecords {
    const { rest, known } = this;
    const key = rest.size <= MAX_REMEMBERED ? rest.text(0, rest.size) : '';
    const records = known.get(key) ?? parsePax(rest.data.subarray(0, rest.size), refuse);
    if (key !== '' && known.size < 1 << 14) known.set(key, records);
    return records;
  }
}
