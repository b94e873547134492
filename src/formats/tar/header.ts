// The 512-byte header of ustar and GNU tar, for both the reader and the writer.
// See https://www.gnu.org/software/tar/manual/html_node/Standard.html.
import { bytesAt, type Bytes } from '../../base/bytes.js';
import { viewOf } from '../../base/pool.js';
import { BLOCK_DEVICE, CHARACTER_DEVICE, DIRECTORY, FIFO, REGULAR, SYMLINK } from '../tree/metadata.js';

export const TAR_BLOCK = 512;

export type Field = readonly [offset: number, length: number];

export const FIELDS = {
  name: [0, 100],
  mode: [100, 8],
  uid: [108, 8],
  gid: [116, 8],
  size: [124, 12],
  mtime: [136, 12],
  checksum: [148, 8],
  type: [156, 1],
  linkpath: [157, 100],
  magic: [257, 8],
  devmajor: [329, 8],
  devminor: [337, 8],
  prefix: [345, 155],
  realsize: [483, 12],
} as const satisfies Record<string, Field>;

export const HARDLINK = '1';

/** File types by letter; we write the first of each. `S` is sparse, and `D` an incremental dump's directory. */
export const TAR_TYPES: ReadonlyMap<string, number> = new Map([
  ['0', REGULAR],
  ['2', SYMLINK],
  ['3', CHARACTER_DEVICE],
  ['4', BLOCK_DEVICE],
  ['5', DIRECTORY],
  ['6', FIFO],
  ['', REGULAR],
  ['7', REGULAR],
  ['S', REGULAR],
  ['D', DIRECTORY],
]);

// In the functions below, the header starts at `base`.

export function lengthOfText(data: Buffer, field: Field, base: number): number {
  const start = base + field[0];
  let length = 0;
  while (length < field[1] && data[start + length] !== 0) length++;
  return length;
}

export const textField = (data: Buffer, field: Field, base: number): Bytes =>
  bytesAt(data, base + field[0], base + field[0] + lengthOfText(data, field, base));

/** Reads a number in octal, or in GNU's signed base 256, which gives a bigint. NaN if it is neither. */
export function numberField(data: Buffer, field: Field, base = 0): number | bigint {
  let at = base + field[0];
  const end = at + field[1];
  if (data[at]! & 0x80) return BigInt.asIntN(field[1] * 8 - 1, BigInt(`0x${data.toString('hex', at, end)}`));
  let value = 0;
  while (at < end && data[at] === 32) at++;
  for (; at < end && data[at] !== 0 && data[at] !== 32; at++)
    value = (data[at]! & ~7) === 48 ? value * 8 + data[at]! - 48 : NaN;
  return value;
}

/** The sum of all bytes, with spaces in place of the checksum itself. */
export function checksumOf(view: DataView, base = 0): number {
  // Sixteen bytes at a time, most of which are zeros, in two 16-bit halves that cannot overflow.
  let halves = 0;
  for (let at = base; at < base + TAR_BLOCK; at += 16) {
    const a = view.getInt32(at, true);
    const b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true);
    const d = view.getInt32(at + 12, true);
    if ((a | b | c | d) === 0) continue;
    const even = (a & 0xff00ff) + (b & 0xff00ff) + (c & 0xff00ff) + (d & 0xff00ff);
    const odd = ((a >> 8) & 0xff00ff) + ((b >> 8) & 0xff00ff) + ((c >> 8) & 0xff00ff) + ((d >> 8) & 0xff00ff);
    halves = (halves + even + odd) | 0;
  }
  let sum = (halves & 0xffff) + (halves >>> 16);
  for (let at = 0; at < FIELDS.checksum[1]; at++) sum += 32 - view.getUint8(base + FIELDS.checksum[0] + at);
  return sum;
}

export function hasRightChecksum(data: Buffer, view: DataView, base: number): boolean {
  const stated = numberField(data, FIELDS.checksum, base);
  const sum = checksumOf(view, base);
  if (stated === sum) return true;
  // Some old programs summed signed bytes. Those of any data may add up to 0, so an empty field does not count.
  const high = data.subarray(base, base + TAR_BLOCK).filter((byte) => byte > 127).length;
  return stated === sum - 256 * high && lengthOfText(data, FIELDS.checksum, base) > 0;
}

const ZEROS = Buffer.alloc(TAR_BLOCK);
export const isZeroBlock = (data: Buffer, base: number): boolean =>
  data[base] === 0 && ZEROS.compare(data, base, base + TAR_BLOCK) === 0;

/** Whether the bytes start with a header whose checksum is right. */
export const startsWithHeader = (head: Buffer): boolean =>
  head.length >= TAR_BLOCK && hasRightChecksum(head, viewOf(head), 0);

/** Whether a file starts as an archive with entries does: with the magic, or a right checksum. */
export const looksLikeTar = (head: Buffer): boolean =>
  head.subarray(0, TAR_BLOCK).includes(0) &&
  (head.toString('latin1', 0, TAR_BLOCK).startsWith('ustar', FIELDS.magic[0]) || startsWithHeader(head));
