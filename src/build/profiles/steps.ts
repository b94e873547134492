// What a profile does to a tree. build/profile-table.ts has a record for each profile.
import type { RunOptions } from '../../base/run.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { StoreSummary } from '../../store/write/writer.js';
import type { Wish } from '../sources/kept-files.js';
import type { Reading } from '../sources/reading.js';

/** The image options, and one that only the search for an old digest sets. */
export interface ProfileOptions extends ImageOptions {
  /** Keep the xattrs that the profile drops, as old releases of bootc did. */
  keepsAllXattrs?: boolean;
}

/** Takes the tree over, and gives it reshaped. */
export type ProfileStep = (reading: Reading, tree: SortedTree, image: ProfileOptions) => Promise<SortedTree>;

export interface ProfileSteps {
  /** The files that it is likely to read. */
  wish?: Wish;
  /** Runs before `--file-contexts` labels the tree. */
  beforeLabels?: ProfileStep;
  afterLabels: ProfileStep;
  /** Counts the objects that a store has, for a profile that cannot fill one. */
  lookInStore?: (store: string, tree: SortedTree, run: RunOptions) => Promise<StoreSummary>;
}
