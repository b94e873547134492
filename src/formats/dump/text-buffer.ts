// The buffer in which a dump's text is put together, with its numbers, digests and escapes.
import { escapeByte } from '../../base/escape.js';
import { copyBytes, viewOf } from '../../base/pool.js';

const SPACE = 32,
  ZERO = 48,
  BACKSLASH = 92,
  DELETE = 127;

/** Whether four bytes all lie from `!` to `~`, with no backslash. Each term sets the top bit of a byte that does not. */
function isPlain(word: number): boolean {
  const backslashes = word ^ 0x5c5c5c5c;
  return (
    ((word | (word - 0x21212121) | (word + 0x01010101) | ((backslashes - 0x01010101) & ~backslashes)) &
      0x80808080) ===
    0
  );
}

const HEX_DIGITS = Buffer.from('0123456789abcdef');

/** Text that is put together byte by byte. Its user calls `reserve` first. */
export class TextBuffer {
  data: Buffer;
  view: DataView;
  at = 0;

  constructor(private readonly capacity: number) {
    this.data = Buffer.allocUnsafe(capacity);
    this.view = viewOf(this.data);
  }

  reserve(length: number): void {
    if (this.at + length > this.data.length) this.replace(2 * (this.at + length));
  }

  /** Gives all that was written since the last call, and starts afresh. */
  take(): Buffer {
    const text = this.data.subarray(0, this.at);
    this.at = 0;
    this.replace(this.capacity);
    return text;
  }

  byte(byte: number): void {
    this.data[this.at++] = byte;
  }

  bytes(from: DataView, length: number): void {
    copyBytes(from, 0, length, this.view, this.at);
    this.at += length;
  }

  text(ascii: string): void {
    for (let i = 0; i < ascii.length; i++) this.data[this.at++] = ascii.charCodeAt(i);
  }

  /** Appends the byte `before`, then a decimal number. */
  number(before: number, value: number): void {
    const { data, at } = this;
    data[at] = before;
    this.at++;
    if (value > 0x7fffffff) return this.text(String(value));
    let end = at + 1;
    for (let rest = value | 0; rest >= 10; rest = (rest / 10) | 0) end++;
    this.at = end + 1;
    for (let rest = value | 0; end > at; rest = (rest / 10) | 0) data[end--] = ZERO + (rest % 10);
  }

  hex(from: Buffer, start: number, length: number): void {
    const { data, at } = this;
    for (let i = 0; i < length; i++) {
      data[at + 2 * i] = HEX_DIGITS[from[start + i]! >> 4]!;
      data[at + 2 * i + 1] = HEX_DIGITS[from[start + i]! & 15]!;
    }
    this.at += 2 * length;
  }

  /** Appends bytes with a dump's escapes. Reserve four bytes of room for each. */
  escaped(from: DataView, start: number, length: number, keepsSpaces: boolean): void {
    const { view, at } = this;
    let done = 0;
    for (; done + 4 <= length; done += 4) {
      const word = from.getInt32(start + done, true);
      if (!isPlain(word)) break;
      view.setInt32(at + done, word, true);
    }
    for (this.at += done; done < length; done++) {
      const byte = from.getUint8(start + done);
      if (byte > SPACE ? byte < DELETE && byte !== BACKSLASH : byte === SPACE && keepsSpaces)
        this.data[this.at++] = byte;
      else this.text(escapeByte(String.fromCharCode(byte)));
    }
  }

  private replace(capacity: number): void {
    const data = Buffer.allocUnsafe(capacity);
    this.data.copy(data, 0, 0, this.at);
    this.data = data;
    this.view = viewOf(data);
  }
}
