// Whole numbers of any size in few bytes: 7 bits to a byte, the lowest first, as in unsigned LEB128.
import { Pool } from '../../base/pool.js';

/** The most bytes of one number. They hold 49 bits, which is more than any file's size. */
const MOST_BYTES = 7;

/** A patch or a list of patches breaks its format. The message says how. */
export class BadPatch extends Error {}

/** A growing run of numbers and bytes. */
export class NumberWriter extends Pool {
  constructor() {
    super(1 << 12);
  }

  get bytes(): Buffer {
    return this.data.subarray(0, this.size);
  }

  addByte(byte: number): void {
    this.reserve(1);
    this.data[this.size++] = byte;
  }

  addNumber(value: number): void {
    for (; value > 0x7f; value = Math.floor(value / 0x80)) this.addByte(0x80 | (value % 0x80));
    this.addByte(value);
  }

  /** Adds a number that may be negative. The lowest bit is its sign. */
  addSigned(value: number): void {
    this.addNumber(value < 0 ? -2 * value - 1 : 2 * value);
  }
}

/** Reads what a `NumberWriter` wrote. It throws `BadPatch` at the end of the data. */
export class NumberReader {
  private at = 0;

  constructor(private readonly data: Buffer) {}

  get isAtEnd(): boolean {
    return this.at === this.data.length;
  }

  byte(): number {
    if (this.at === this.data.length) throw new BadPatch('it ends too early');
    return this.data[this.at++]!;
  }

  number(): number {
    let value = 0;
    for (let count = 0, weight = 1; count < MOST_BYTES; count++) {
      const byte = this.byte();
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
      weight *= 0x80;
    }
    throw new BadPatch('a number is too large');
  }

  signed(): number {
    const value = this.number();
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  bytes(length: number): Buffer {
    if (length > this.data.length - this.at) throw new BadPatch('it ends too early');
    return this.data.subarray(this.at, (this.at += length));
  }
}
