// Reads and writes as much of GVariant, the binary format of GLib, as ostree's objects need. The bytes do not say
// their type, so the caller does. https://developer.gnome.org/documentation/specifications/gvariant-specification-1.0.html
import { isUtf8 } from 'node:buffer';
import { bytesAt, roundUp, type Bytes } from '../../base/bytes.js';
import { plural } from '../../base/escape.js';
import { sum } from '../../base/lists.js';

/** Bytes that are not what their format allows. The message says how. */
export class Malformed extends Error {}

/** How a member of a tuple is laid out. One with no size is of variable size. */
export interface MemberLayout {
  alignment: number;
  size?: number;
}

export const U32: MemberLayout = { alignment: 4, size: 4 };
export const U64: MemberLayout = { alignment: 8, size: 8 };
/** A string, an array of bytes, or a container of only those. */
export const UNALIGNED: MemberLayout = { alignment: 1 };
/** A variant, or a container that holds one. */
export const WITH_VARIANT: MemberLayout = { alignment: 8 };

/** A container ends in offsets, whose width follows from its whole size. No object of ostree needs 8 bytes. */
const offsetWidth = (size: number): number => (size <= 0xff ? 1 : size <= 0xffff ? 2 : 4);

function part(data: Buffer, previousEnd: number, start: number, end: number, limit: number): Buffer {
  if (start > end || end > limit) throw new Malformed('an offset points outside its container');
  for (let at = previousEnd; at < start; at++)
    if (data[at] !== 0) throw new Malformed('its padding is not zero');
  return data.subarray(start, end);
}

/** The members of a tuple whose last member is of variable size. */
export function tuple<const Layouts extends readonly MemberLayout[]>(
  data: Buffer,
  layouts: Layouts,
): { [Index in keyof Layouts]: Buffer } {
  const width = offsetWidth(data.length);
  let limit = data.length;
  for (let index = 0; index < layouts.length - 1; index++)
    if (layouts[index]!.size === undefined) limit -= width;
  if (limit < 0) throw new Malformed('it is cut short');
  const members = [];
  for (let index = 0, end = 0, offsetAt = data.length; index < layouts.length; index++) {
    const { alignment, size } = layouts[index]!;
    const [previousEnd, start] = [end, roundUp(end, alignment)];
    if (size !== undefined && start + size > limit) throw new Malformed('it is cut short');
    if (size !== undefined) end = start + size;
    else end = index === layouts.length - 1 ? limit : data.readUIntLE((offsetAt -= width), width);
    members.push(part(data, previousEnd, start, end, limit));
  }
  return members as { [Index in keyof Layouts]: Buffer };
}

/** The elements of an array, which are of variable size. */
export function* elements(data: Buffer, { alignment }: MemberLayout): Generator<Buffer> {
  if (data.length === 0) return;
  const width = offsetWidth(data.length);
  const limit = data.readUIntLE(data.length - width, width);
  if (limit >= data.length || (data.length - limit) % width !== 0)
    throw new Malformed('an array does not end in its offsets');
  for (let offsetAt = limit, end = 0; offsetAt < data.length; offsetAt += width)
    yield part(data, end, roundUp(end, alignment), (end = data.readUIntLE(offsetAt, width)), limit);
}

/** The bytes before the one NUL, with which they end. */
export function terminated(data: Buffer): Bytes {
  if (data.length === 0 || data.indexOf(0) !== data.length - 1)
    throw new Malformed('a string does not end with its only NUL');
  return bytesAt(data, 0, data.length - 1);
}

export function string(data: Buffer): Bytes {
  if (!isUtf8(data)) throw new Malformed('a string is not UTF-8');
  return terminated(data);
}

/** A value that says its own type. */
export interface Variant {
  type: string;
  value: Buffer;
}

/** A key takes far more memory than it takes bytes in a file. */
const MAX_KEYS = 100_000;

/** An `a{sv}`. Of a repeated key the first counts, as in GLib. */
export function dictionary(data: Buffer): Map<string, Variant> {
  const entries = new Map<string, Variant>();
  for (const entry of elements(data, WITH_VARIANT)) {
    const [name, variant] = tuple(entry, [UNALIGNED, WITH_VARIANT]);
    const [key, end] = [string(name), variant.lastIndexOf(0)];
    if (end < 0) throw new Malformed('a variant does not say its type');
    if (!entries.has(key))
      entries.set(key, { type: bytesAt(variant, end + 1, variant.length), value: variant.subarray(0, end) });
    if (entries.size > MAX_KEYS)
      throw new Malformed(`it has more than the limit of ${plural(MAX_KEYS, 'key')}`);
  }
  return entries;
}

/** A container: its members end to end, and then the offsets. */
export function container(members: readonly Buffer[], offsets: readonly number[]): Buffer {
  const length = sum(members, (member) => member.length);
  const width = [1, 2].find((one) => offsetWidth(length + one * offsets.length) <= one) ?? 4;
  const data = Buffer.concat(members, length + width * offsets.length);
  offsets.forEach((offset, index) => data.writeUIntLE(offset, length + width * index, width));
  return data;
}
