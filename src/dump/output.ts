import { toBuffer } from '../base/bytes.js';
import { escapeByte } from '../base/escape.js';
import { copyBytes } from '../base/pool.js';

/** For each byte, its escape, or nothing if it stands for itself. */
export type Escapes = readonly (Buffer | undefined)[];

export const escapesFor = (plain: RegExp): Escapes =>
  Array.from({ length: 256 }, (_, byte) => String.fromCharCode(byte)).map((text) =>
    plain.test(text) ? undefined : toBuffer(escapeByte(text)),
  );

const HEX_DIGITS = toBuffer('0123456789abcdef');

/** Text that is put together byte by byte. Its user calls `reserve` first. */
export class Output {
  data = Buffer.allocUnsafe(0);
  at = 0;

  reserve(length: number): void {
    if (this.at + length <= this.data.length) return;
    const grown = Buffer.allocUnsafe(Math.max(2 * (this.at + length), 1 << 17));
    this.data.copy(grown, 0, 0, this.at);
    this.data = grown;
  }

  /** All that was written since the last time. */
  take(): Buffer {
    const text = Buffer.from(this.data.subarray(0, this.at));
    this.at = 0;
    return text;
  }

  byte(byte: number): void {
    this.data[this.at++] = byte;
  }

  bytes(from: Buffer, length: number): void {
    copyBytes(from, 0, length, this.data, this.at);
    this.at += length;
  }

  text(ascii: string): void {
    this.reserve(ascii.length);
    this.at += this.data.write(ascii, this.at, 'latin1');
  }

  /** A byte, then a number. */
  number(before: number, value: number, radix: number): void {
    const { data } = this;
    data[this.at++] = before;
    if (value > 0x7fffffff) return this.text(value.toString(radix));
    const start = this.at;
    let end = start + 1;
    for (let rest = value | 0; rest >= radix; rest = (rest / radix) | 0) end++;
    for (let at = end, rest = value | 0; at > start; rest = (rest / radix) | 0)
      data[--at] = 48 + (rest % radix);
    this.at = end;
  }

  hex(from: Buffer, start: number, length: number): void {
    const { data, at } = this;
    for (let i = 0; i < length; i++) {
      data[at + 2 * i] = HEX_DIGITS[from[start + i]! >> 4]!;
      data[at + 2 * i + 1] = HEX_DIGITS[from[start + i]! & 15]!;
    }
    this.at += 2 * length;
  }

  /** It may take four bytes for each. */
  escaped(from: Buffer, start: number, length: number, escapes: Escapes): void {
    const { data } = this;
    let { at } = this;
    for (let i = start; i < start + length; i++) {
      const escape = escapes[from[i]!];
      if (escape === undefined) data[at++] = from[i]!;
      else at += escape.copy(data, at);
    }
    this.at = at;
  }
}
