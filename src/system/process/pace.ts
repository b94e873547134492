// Runs long synchronous work with pauses, in which signals and timers get their turn.
import { Paths } from '../../base/paths.js';
import { breathe, checkAborted, type RunOptions } from '../../base/run.js';
import { forEach, mapped, sorted, type Steps } from '../../base/steps.js';
import { checkMemory } from './memory.js';

const LONGEST_STRETCH_MS = 20;

/** When the event loop last turned. All work shares it, because short stretches with no real wait between them add up. */
let lastPause = Date.now();

export const isPauseDue = (): boolean => Math.abs(Date.now() - lastPause) > LONGEST_STRETCH_MS;

/** Lets the event loop turn, if it has not for a while. */
export async function pause(run: RunOptions): Promise<void> {
  if (!isPauseDue()) return checkAborted(run);
  checkMemory();
  await breathe(run);
  lastPause = Date.now();
}

/** Runs steps to their end, pausing whenever that is due. */
export async function paced<Result>(steps: Steps<Result>, run: RunOptions): Promise<Result> {
  for (checkAborted(run); ;) {
    if (isPauseDue()) await pause(run);
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** The same items, with pauses between them. */
export async function* pacedItems<Item>(items: Iterable<Item>, run: RunOptions): AsyncGenerator<Item, void> {
  for (const item of items) {
    yield item;
    await pause(run);
  }
}

// Loops with pauses, for lists that may have an item for each entry or object.

export const pacedEach = <Item>(
  items: Iterable<Item>,
  visit: (item: Item, index: number) => unknown,
  run: RunOptions,
): Promise<void> => paced(forEach(items, visit), run);

export const pacedMap = <Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
  run: RunOptions,
): Promise<Result[]> => paced(mapped(items, convert), run);

export const pacedSort = <Item>(
  items: Item[],
  compare: (a: Item, b: Item) => number,
  run: RunOptions,
): Promise<Item[]> => paced(sorted(items, compare), run);

/** Copies the chunks end to end into a buffer of that size. Each may be overwritten once the next is asked for. */
export async function pacedJoin(chunks: Iterable<Buffer>, size: number, run: RunOptions): Promise<Buffer> {
  const whole = Buffer.allocUnsafeSlow(size);
  let at = 0;
  for await (const chunk of pacedItems(chunks, run)) at += chunk.copy(whole, at);
  return whole;
}

export async function pacedFilter<Item>(
  items: Iterable<Item>,
  test: (item: Item, index: number) => unknown,
  run: RunOptions,
): Promise<Item[]> {
  const kept: Item[] = [];
  await pacedEach(items, (item, index) => test(item, index) && kept.push(item), run);
  return kept;
}

/** Slices of a list, each short enough for a few passes without a pause. */
export async function* pacedSlices<Item>(
  items: readonly Item[],
  run: RunOptions,
  size = 1 << 14,
): AsyncGenerator<Item[], void> {
  for (let at = 0; at < items.length; at += size) {
    await pause(run);
    yield items.slice(at, at + size);
  }
}

export async function pacedPaths<Item>(
  items: Iterable<Item>,
  pathOf: (item: Item) => string,
  run: RunOptions,
): Promise<Paths> {
  const paths = new Paths();
  await pacedEach(items, (item) => paths.addText(pathOf(item)), run);
  return paths;
}
