// Long work as generators that yield now and then, so that whoever runs them can let signals and timers in.

/** Work that yields wherever it may be paused. Run it with `paced` in system/process/pace.ts, or with `atOnce`. */
export type Steps<Result = void> = Generator<void, Result, void>;

/** The rows between two yields. So many take a few milliseconds in any of our loops. */
export const SLICE = 8192;

/** Runs steps with no pause, for work that is known to be short or that nobody could interrupt. */
export function atOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/**
 * Calls `work` on each slice of the numbers below `count`. The loop stays in a plain function, which V8 optimizes
 * sooner.
 */
export function* inSlices(count: number, work: (first: number, end: number) => void, size = SLICE): Steps {
  for (let first = 0; first < count; first += size) {
    work(first, Math.min(count, first + size));
    yield;
  }
}

/** Hands on the bytes of the chunks, at most `size` in each step. */
export function* inPortions(chunks: Iterable<Buffer>, size: number, take: (portion: Buffer) => void): Steps {
  for (const chunk of chunks)
    yield* inSlices(chunk.length, (first, end) => take(chunk.subarray(first, end)), size);
}

/** Visits each item, and yields after every `size` of them. */
export function* forEach<Item>(
  items: Iterable<Item>,
  visit: (item: Item, index: number) => unknown,
  size = 1024,
): Steps {
  let index = 0;
  for (const item of items) {
    visit(item, index++);
    if (index % size === 0) yield;
  }
}

export function* mapped<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
  size?: number,
): Steps<Result[]> {
  const results: Result[] = [];
  yield* forEach(items, (item, index) => results.push(convert(item, index)), size);
  return results;
}

/** A stable merge sort. It may reorder `items`. */
export function* sorted<Item>(items: Item[], compare: (a: Item, b: Item) => number): Steps<Item[]> {
  if (items.length <= 2 * SLICE) return items.sort(compare);
  const left = yield* sorted(items.slice(0, items.length >> 1), compare);
  yield;
  const right = yield* sorted(items.slice(items.length >> 1), compare);
  let taken = 0;
  yield* inSlices(items.length, (first, end) => {
    for (let at = first; at < end; at++) {
      const isLeft =
        at - taken === right.length ||
        (taken < left.length && compare(left[taken]!, right[at - taken]!) <= 0);
      items[at] = isLeft ? left[taken++]! : right[at - taken]!;
    }
  });
  return items;
}

/** Goes through the items for what making them does, such as checking them. */
export function* drained(items: Iterator<unknown>): Steps {
  while (!items.next().done) yield;
}
