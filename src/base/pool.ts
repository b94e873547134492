// A growing buffer for many short runs of bytes, and quick ways to copy, compare and hash them.
import { bytesAt, type Bytes } from './bytes.js';

/** Copies a short run. At such lengths a loop over words beats both a loop over bytes and a call into Node. */
export function copyBytes(from: DataView, start: number, length: number, to: DataView, at: number): void {
  if (length < 4) for (let i = 0; i < length; i++) to.setUint8(at + i, from.getUint8(start + i));
  else {
    const last = length - 4;
    for (let i = 0; i < last; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
    to.setInt32(at + last, from.getInt32(start + last, true), true);
  }
}

export function sameBytes(a: DataView, startA: number, b: DataView, startB: number, length: number): boolean {
  let i = 0;
  while (i + 4 <= length && a.getInt32(startA + i, true) === b.getInt32(startB + i, true)) i += 4;
  while (i < length && a.getUint8(startA + i) === b.getUint8(startB + i)) i++;
  return i === length;
}

/** The seed of `hashBytes`. It is random, so that no input can be made to collide. */
const SEED = (Math.random() * 2 ** 32) | 0;

/** A quick 32-bit hash for hash tables. It differs from process to process, so never store it. */
export function hashBytes(view: DataView, start: number, length: number, salt = 0): number {
  let hash = Math.imul(SEED ^ salt, 0x9e3779b1 | 0) ^ length;
  let at = start;
  for (; at + 4 <= start + length; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1 | 0);
    hash ^= hash >>> 15;
  }
  for (; at < start + length; at++) hash = Math.imul(hash ^ view.getUint8(at), 0x9e3779b1 | 0);
  return hash ^ (hash >>> 15);
}

/** Each byte's two hex digits, as one big-endian 16-bit number. */
export const HEX_OF_BYTE = Uint16Array.from({ length: 256 }, (_, byte) => {
  const digits = byte.toString(16).padStart(2, '0');
  return (digits.charCodeAt(0) << 8) | digits.charCodeAt(1);
});

export const viewOf = (data: Buffer): DataView => new DataView(data.buffer, data.byteOffset, data.length);

/** Many short runs of bytes, end to end in one growing buffer. */
export class Pool {
  data: Buffer;
  view: DataView;
  size = 0;

  /** A number makes an empty pool of that capacity, and a buffer a full pool of those bytes. */
  constructor(start: number | Buffer) {
    this.data = typeof start === 'number' ? Buffer.allocUnsafeSlow(start) : start;
    this.size = typeof start === 'number' ? 0 : start.length;
    this.view = viewOf(this.data);
  }

  /** Makes room for `length` more bytes at `size`. It may replace `data` and `view`. */
  reserve(length: number): void {
    if (this.size + length > this.data.length) this.grow(length);
  }

  private grow(length: number): void {
    const grown = Buffer.allocUnsafeSlow(
      Math.max(this.size + length, Math.min(2 * this.data.length, 2 ** 32 - 1)),
    );
    this.data.copy(grown, 0, 0, this.size);
    this.data = grown;
    this.view = viewOf(grown);
  }

  /** Appends bytes, and gives where they start. */
  add(from: DataView, start: number, length: number): number {
    const at = this.size;
    this.reserve(length);
    copyBytes(from, start, length, this.view, at);
    this.size = at + length;
    return at;
  }

  /** Appends a long run of bytes, for which a call into Node beats `add`. */
  addBytes(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.data.set(bytes, this.size);
    this.size += bytes.length;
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
