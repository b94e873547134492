// Says which flags a dump needs to build the same image again, since a dump does not record the format version.
import type { PlannedImage } from '../../build/pipeline/lay-out.js';
import { optionsForVersion } from '../../formats/erofs/version.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';

/** Undefined if the defaults give the same image. */
export function flagsToRebuild(
  { formatVersion, hash }: PlannedImage,
  tree: SortedTree,
  hasProfile: boolean,
): string | undefined {
  const { minVersion, maxVersion } = optionsForVersion(formatVersion, tree.table.whiteouts().length > 0);
  if (hasProfile) return `--profile=composefs-rs --format-version=${formatVersion} --hash=${hash}`;
  if (formatVersion === 2) return '--format-version=2';
  if (minVersion) return '--min-version=1';
  return maxVersion === 0 ? '--max-version=0' : undefined;
}
