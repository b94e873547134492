import { asBytes, type Bytes } from '../base/bytes.js';
import { ComposefsError } from '../base/errors.js';
import { quote, unescape } from '../base/escape.js';

export const [PATH, SIZE, MODE, NLINK, UID, GID, RDEV, MTIME, PAYLOAD, CONTENT, DIGEST, XATTR] = [
  0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11,
] as const;
const FIELD_NAMES = 'PATH SIZE MODE NLINK UID GID RDEV MTIME PAYLOAD CONTENT DIGEST XATTR'.split(' ');

export function dumpError(line: number, field: number | undefined, fault: string): ComposefsError {
  const name = field === undefined ? undefined : FIELD_NAMES[field];
  return new ComposefsError('INVALID_DUMP', `line ${line}${name ? `, ${name}` : ''}: ${fault}`, {
    line,
    field: name,
  });
}

/** The fields of the current line, read in place from a longer text. One object serves all lines. */
export class Line {
  number = 0;
  /** The xattrs count as one field. */
  fieldCount = 0;
  private text = '';
  /** Each field ends one before the next starts. */
  private readonly starts = new Int32Array(XATTR + 2);

  split(text: string, start: number, end: number): void {
    const { starts } = this;
    let count = 0;
    for (let at = start; at <= end;) {
      starts[count++] = at;
      const space = count > XATTR ? -1 : text.indexOf(' ', at);
      at = space < 0 || space > end ? end + 1 : space + 1;
    }
    starts[count] = end + 1;
    this.text = text;
    this.fieldCount = count;
  }

  fail(field: number | undefined, fault: string): never {
    const whole = this.text.slice(this.starts[0], this.starts[this.fieldCount]! - 1);
    throw dumpError(this.number, field, `${fault}${likelyCause(whole)}`);
  }

  raw(field: number): Bytes {
    return asBytes(this.text.slice(this.starts[field], this.starts[field + 1]! - 1));
  }

  unescape(field: number, text: string): Bytes {
    if (!text.includes('\\')) return asBytes(text);
    return unescape(text, (escape) =>
      this.fail(field, `${quote(escape).replace('\\\\', '\\')} is not an escape; write a backslash as \\\\`),
    );
  }

  optional(field: number): Bytes | undefined {
    const raw = this.raw(field);
    return raw === '-' ? undefined : this.unescape(field, raw);
  }

  startsWith(field: number, character: string): boolean {
    return this.text[this.starts[field]!] === character;
  }

  /** NaN unless the field is only digits, from its character `skip` on. Inexact above 2^53. */
  digits(field: number, radix: number, skip = 0): number {
    const start = this.starts[field]! + skip;
    const end = this.starts[field + 1]! - 1;
    let value = start < end ? 0 : NaN;
    for (let at = start; at < end; at++) {
      const digit = this.text.charCodeAt(at) - 48;
      if (digit < 0 || digit >= radix) return NaN;
      value = value * radix + digit;
    }
    return value;
  }

  unsigned(field: number, most: number | bigint): number {
    const value = this.digits(field, 10);
    if (value < 2 ** 53 ? value <= most : value < 1e20 && BigInt(this.raw(field)) <= most) return value;
    return this.fail(field, `${quote(this.raw(field))} is not a decimal number from 0 to ${most}`);
  }

  /** For the fields that a type ignores. */
  anyInteger(field: number): number {
    const isNegative = this.startsWith(field, '-');
    const value = this.digits(field, 10, isNegative ? 1 : 0);
    if (Number.isNaN(value)) this.fail(field, `${quote(this.raw(field))} is not a decimal number`);
    return isNegative ? -value : value;
  }
}

/** Editors and typists break a line in a few usual ways, which the field at fault does not show. */
function likelyCause(line: string): string {
  if (/^(<{7}|={7}|>{7})( |$)/.test(line)) return ' (this is the marker of a merge conflict)';
  if (line.includes('\r')) return ' (the line holds a carriage return; lines must end in LF or CRLF)';
  if (line.startsWith('#')) return ' (a dump has no comments)';
  if (line.startsWith('\xef\xbb\xbf')) return ' (the line starts with a byte-order mark)';
  if (/^[ \t]/.test(line)) return ' (the line is indented)';
  if (/\t| {2}|\xc2\xa0/.test(line)) return ' (fields are separated by exactly one plain space)';
  return /^\S+ (?![-+]?\d)/.test(line) ? ' (a space in a name is written \\x20)' : '';
}
