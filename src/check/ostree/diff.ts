// What `diff` does when one side is an image that ostree made, and no profile was given.
import type { RunOptions } from '../../base/run.js';
import { hasOstreeNames } from '../../build/ostree/reshape.js';
import type { PlannedImage } from '../../build/pipeline/lay-out.js';
import type { Source } from '../../build/sources/source.js';
import type { ProfileName } from '../../formats/options/profiles.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';

/** The profile with which a source is read: a commit is compared with such an image as ostree would have made it. */
export const impliedProfile = (
  source: Source,
  other: PlannedImage,
  tree: SortedTree,
): ProfileName | undefined => (other.wasImage && hasOstreeNames(tree) ? source.ownProfile : undefined);

/** Warns if only one side has ostree's names, and the profile would give them to the other. */
export function warnOfMixedSides(
  sides: { tree: SortedTree; planned: PlannedImage }[],
  run: RunOptions,
): void {
  const plain = sides.filter(({ tree }) => !hasOstreeNames(tree));
  if (plain.length === 1 && plain[0]!.planned.traits.hasData)
    run.onWarning?.("one side is ostree's image; pass --profile ostree to take the other as ostree would");
}
