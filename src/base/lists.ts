// Small helpers for lists and maps.
import { compareBytes } from './bytes.js';

export function sum<T>(items: Iterable<T>, amount: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += amount(item);
  return total;
}

/** The items in the order of their keys. */
export const sortedBy = <Item>(items: readonly Item[], keyOf: (item: Item) => string): Item[] =>
  items
    .map((item) => ({ item, key: keyOf(item) }))
    .sort((a, b) => compareBytes(a.key, b.key))
    .map(({ item }) => item);

/** The value under `key`, made first if there is none. */
export function upsert<K, V>(
  map: { get(key: K): V | undefined; set(key: K, value: V): unknown },
  key: K,
  make: () => V,
): V {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = make()));
  return value;
}

/** Splits items into lists of at most `most` that, but for their last item, weigh less than `mostWeight`. */
export function* batches<T>(
  items: Iterable<T>,
  most: number,
  weigh: (item: T) => number = () => 0,
  mostWeight = Infinity,
): Generator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for (const item of items) {
    batch.push(item);
    weight += weigh(item);
    if (batch.length < most && weight < mostWeight) continue;
    yield batch;
    batch = [];
    weight = 0;
  }
  if (batch.length > 0) yield batch;
}

/** Joins lines of bytes or ASCII into buffers that are worth a write each. */
export function* joinLines(lines: Iterable<string>): Generator<Buffer, void> {
  for (const batch of batches(lines, Infinity, (line) => line.length + 1, 1 << 16)) {
    yield Buffer.from(`${batch.join('\n')}\n`, 'latin1');
  }
}
