// A whole comparison of two sides: their entries, then their packages, their files' data, and the policy.
import type { PlannedImage } from '../build/pipeline/lay-out.js';
import type { Reading } from '../build/sources/reading.js';
import type { SortedTree } from '../formats/tree/sorted-tree.js';
import { paced } from '../system/process/pace.js';
import type { DataWishes } from './contents/changes.js';
import { compare, type CompareOptions } from './diff/compare.js';
import { isOnlyTouched, type Policy } from './diff/policy.js';
import { hasOtherData, sideOf } from './diff/side.js';
import type { ComparedSide, DiffResult, Reason } from './diff/types.js';
import type { PackageSide } from './packages/summary.js';

export interface ReviewOptions extends DataWishes, Pick<CompareOptions, 'ignore' | 'showPrivate'> {
  policy?: Policy | undefined;
  /** Reasons that are known beforehand. */
  doubts?: Reason[];
}

export interface ReviewSide extends ComparedSide, PackageSide {
  /** For a pin, the file that its tree is from. */
  manifest?: string;
}

/** The tree as it was read, if an option has changed who may read its files. */
export const treeWithOwnModes = async (
  { applied }: PlannedImage,
  { content }: Reading,
): Promise<SortedTree | undefined> => (applied.normalizeModes ? content.tree() : undefined);

/** A source's image as a side. */
export async function sideOfReading(planned: PlannedImage, reading: Reading): Promise<ReviewSide> {
  const withOwnModes = await treeWithOwnModes(planned, reading);
  return { ...(await sideOf(planned)), reading, image: planned.applied, withOwnModes };
}

/** The code of each later step is loaded only if that has something to do. */
export async function review(
  a: ReviewSide,
  b: ReviewSide,
  options: ReviewOptions,
  image = b.image,
): Promise<DiffResult> {
  const { ignore, showPrivate, patch, explain = true, policy, doubts = [] } = options;
  const { run } = b.reading.request;
  const result = await paced(compare(a, b, { ...image, ignore, showPrivate }), run);
  result.reasons.push(...doubts);
  if (!result.changes.every(isOnlyTouched))
    await (await import('./packages/summary.js')).addPackages(result, [a, b]);
  if ((patch || explain) && hasOtherData(result, patch))
    await (await import('./contents/changes.js')).addFromData(result, a, b, options);
  if (policy) result.policy = await paced(policy(result), run);
  return result;
}
