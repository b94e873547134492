// An xattr as the writer holds it, a pair of a key and a value, and the entry that stores one.
import type { Bytes } from '../../../base/bytes.js';
import { XATTR_ENTRY, xattrEntrySize } from '../records.js';

export const NOT_SHARED = -1;

/** One distinct name: its prefix's index, the rest, its bit in the filter, and its pairs by value. */
export interface Key {
  name: Bytes;
  index: number;
  rest: string;
  bit: number;
  pairs: Map<Bytes, Pair>;
}

/** One distinct name and value. */
export interface Pair {
  key: Key;
  value: Bytes;
  uses: number;
  /** Where it lies in the shared table, or NOT_SHARED. */
  offset: number;
}

export const entrySize = ({ key, value }: Pair): number => xattrEntrySize(key.rest.length, value.length);

/** Writes a pair's entry. The bytes there must be zero, since the padding is not written. */
export function writeEntry(data: Buffer, at: number, { key, value }: Pair): void {
  data[at + XATTR_ENTRY.restLength] = key.rest.length;
  data[at + XATTR_ENTRY.index] = key.index;
  data.writeUInt16LE(value.length, at + XATTR_ENTRY.valueLength);
  data.write(key.rest + value, at + XATTR_ENTRY.end, 'latin1');
}
