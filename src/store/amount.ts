// Counts objects and their bytes.
import type { RunOptions } from '../base/run.js';
import { pacedEach } from '../system/process/pace.js';

export interface Amount {
  objects: number;
  bytes: number;
}

/** The number and total size of the objects, or of those that `counts` takes. */
export async function amountOf<Item extends { size: number }>(
  objects: Iterable<Item>,
  run: RunOptions,
  counts: (object: Item) => unknown = () => true,
): Promise<Amount> {
  const amount = { objects: 0, bytes: 0 };
  const add = (object: Item): void => {
    if (!counts(object)) return;
    amount.objects++;
    amount.bytes += object.size;
  };
  await pacedEach(objects, add, run);
  return amount;
}
