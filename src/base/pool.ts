import { bytesAt, type Bytes } from './bytes.js';

/** A loop beats a call into Node for the short runs that fill an image. */
export function copyBytes(from: Uint8Array, start: number, length: number, to: Uint8Array, at: number): void {
  for (let i = 0; i < length; i++) to[at + i] = from[start + i]!;
}

export const viewOf = (data: Buffer): DataView => new DataView(data.buffer, data.byteOffset, data.length);

/** Many short runs of bytes, end to end in one growing buffer. */
export class Pool {
  data: Buffer;
  size = 0;

  constructor(capacity: number) {
    this.data = Buffer.allocUnsafeSlow(capacity);
  }

  /** Makes room for `length` more bytes at `size`. It may replace `data`. */
  reserve(length: number): void {
    if (this.size + length <= this.data.length) return;
    const grown = Buffer.allocUnsafeSlow(
      Math.max(this.size + length, Math.min(2 * this.data.length, 2 ** 32 - 1)),
    );
    this.data.copy(grown, 0, 0, this.size);
    this.data = grown;
  }

  /** Gives where the run starts. */
  add(from: Uint8Array, start: number, length: number): number {
    const at = this.size;
    this.reserve(length);
    copyBytes(from, start, length, this.data, at);
    this.size = at + length;
    return at;
  }

  addText(text: string, encoding: 'latin1' | 'hex' = 'latin1'): number {
    const at = this.size;
    this.reserve(text.length);
    this.size += this.data.write(text, at, encoding);
    return at;
  }

  text(start: number, length: number): Bytes {
    return bytesAt(this.data, start, start + length);
  }
}
