// One line of a dump: its fields, how to read them, and errors that name them. See composefs-dump(5).
import { bytesAt, type Bytes } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { plural, quote, unescape } from '../../base/escape.js';
import { viewOf, type Pool } from '../../base/pool.js';

/** The position of each field in a line. */
export const PATH_FIELD = 0,
  SIZE_FIELD = 1,
  MODE_FIELD = 2,
  NLINK_FIELD = 3,
  UID_FIELD = 4,
  GID_FIELD = 5,
  RDEV_FIELD = 6,
  MTIME_FIELD = 7,
  PAYLOAD_FIELD = 8,
  CONTENT_FIELD = 9,
  DIGEST_FIELD = 10,
  XATTR_FIELD = 11;
const FIELD_NAMES = 'PATH SIZE MODE NLINK UID GID RDEV MTIME PAYLOAD CONTENT DIGEST XATTR'.split(' ');

const EACH_BYTE = 0x01010101;
const NEWLINE = 10,
  SPACE = 32,
  MINUS = 45,
  ZERO = 48,
  BACKSLASH = 92;

/** Whether one of four bytes is zero: only such a byte borrows when 1 is taken from it. */
const hasZeroByte = (word: number): boolean => ((word - EACH_BYTE) & ~word & 0x80808080) !== 0;

export function dumpError(line: number, field: number | undefined, fault: string): ComposefsError {
  const name = field === undefined ? undefined : FIELD_NAMES[field];
  return new ComposefsError('INVALID_DUMP', `line ${line}${name ? `, ${name}` : ''}: ${fault}`, {
    line,
    field: name,
  });
}

/** Reads the fields of a line in order, straight from its bytes. One object serves all lines. */
export class Line {
  number = 0;
  data: Buffer = Buffer.alloc(0);
  view = viewOf(this.data);
  /** Where the next field starts. Past `end` there is none. */
  at = 0;
  end = 0;
  /** Whether the last field that was copied had an escape. */
  hadEscape = false;
  private start = 0;

  use(data: Buffer): void {
    this.data = data;
    this.view = viewOf(data);
  }

  /** The offset of the first newline from `start` on. There must be one. */
  findNewline(start: number): number {
    const { data, view } = this;
    let at = start;
    for (
      const last = data.length - 4;
      at <= last && !hasZeroByte(view.getInt32(at, true) ^ (NEWLINE * EACH_BYTE));
    )
      at += 4;
    while (data[at] !== NEWLINE) at++;
    return at;
  }

  open(start: number, end: number): void {
    this.start = this.at = start;
    this.end = end;
  }

  /** A field's text as it is written. It splits the line again, so it suits only messages and rare cases. */
  raw(field: number): Bytes {
    return this.whole().split(' ', field + 1)[field] as Bytes;
  }

  fail(field: number | undefined, fault: string): never {
    const whole = this.whole();
    const count = whole.split(' ', XATTR_FIELD).length;
    const isMissing = field !== undefined && field >= count && field < XATTR_FIELD;
    const text = isMissing
      ? `the field is missing: the line has ${plural(count, 'field')}, and needs ${XATTR_FIELD}`
      : fault;
    throw dumpError(this.number, isMissing ? count : field, `${text}${likelyCause(whole)}`);
  }

  /** Fails with a sentence about the field's text. */
  refuse(field: number, fault: string): never {
    return this.fail(field, `${quote(this.raw(field) ?? '')} ${fault}`);
  }

  /** Takes the next byte if it is that one. */
  accept(byte: number): boolean {
    if (this.at >= this.end || this.data[this.at] !== byte) return false;
    this.at++;
    return true;
  }

  skip(): void {
    while (this.at < this.end && this.data[this.at] !== SPACE) this.at++;
    this.at++;
  }

  /** The digits up to `stop`, or NaN if there is anything else, or nothing. Inexact above 2^53. */
  digits(radix: number, stop = SPACE): number {
    const { data, end, at: start } = this;
    let at = start;
    let value = 0;
    for (let digit = data[at]! - ZERO; digit >= 0 && digit < radix; digit = data[++at]! - ZERO)
      value = value * radix + digit;
    this.at = at + 1;
    if (at > start && (at < end ? data[at] : at === end && SPACE) === stop) return value;
    this.at = at;
    this.skip();
    return NaN;
  }

  signed(): number {
    return this.accept(MINUS) ? -this.digits(10) : this.digits(10);
  }

  /** Takes the field if it is a lone `-`. */
  acceptAbsent(): boolean {
    const { data, at, end } = this;
    if (at >= end || data[at] !== MINUS || (at + 1 < end && data[at + 1] !== SPACE)) return false;
    this.at += 2;
    return true;
  }

  /** Copies the field without its escapes, and gives its length. `to` has room for the whole line. */
  copy(field: number, to: Pool, position: number): number {
    const { data, view, end, at: start } = this;
    let at = start;
    for (; at + 4 <= end; at += 4) {
      const word = view.getInt32(at, true);
      if (hasZeroByte(word ^ (SPACE * EACH_BYTE)) || hasZeroByte(word ^ (BACKSLASH * EACH_BYTE))) break;
      to.view.setInt32(position + at - start, word, true);
    }
    for (; at < end && data[at] !== SPACE && data[at] !== BACKSLASH; at++)
      to.data[position + at - start] = data[at]!;
    this.hadEscape = at < end && data[at] === BACKSLASH;
    if (this.hadEscape || start > end) return this.copyEscaped(field, to.data, position);
    this.at = at + 1;
    return at - start;
  }

  unescape(field: number, text: string): Bytes {
    return unescape(text, (escape) =>
      this.fail(field, `${quote(escape).replace('\\\\', '\\')} is not an escape; write a backslash as \\\\`),
    );
  }

  private copyEscaped(field: number, to: Buffer, position: number): number {
    const start = this.at;
    if (start > this.end) this.fail(field, '');
    this.skip();
    return to.write(this.unescape(field, bytesAt(this.data, start, this.at - 1)), position, 'latin1');
  }

  private whole(): string {
    return bytesAt(this.data, this.start, this.end);
  }
}

/** A hint to end a message with. Editors and typists break a line in ways that the field at fault does not show. */
function likelyCause(line: string): string {
  if (/^(<{7}|={7}|>{7})( |$)/.test(line)) return ' (this is the marker of a merge conflict)';
  if (line.includes('\r')) return ' (the line holds a carriage return; lines must end in LF or CRLF)';
  if (line.startsWith('#')) return ' (a dump has no comments)';
  if (line.startsWith('\xef\xbb\xbf')) return ' (the line starts with a byte-order mark)';
  if (/^[ \t]/.test(line)) return ' (the line is indented)';
  if (/\t| {2}|\xc2\xa0/.test(line)) return ' (fields are separated by exactly one plain space)';
  return /^\S+ (?![-+]?\d)/.test(line) ? ' (a space in a name is written \\x20)' : '';
}
