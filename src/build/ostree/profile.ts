// The steps of the profile ostree.
import { existsSync } from 'node:fs';
import { show } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { changesMetadata } from '../../formats/tree/shape.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { Examination } from '../../store/examine.js';
import { withStores } from '../../store/reader.js';
import type { StoreSummary } from '../../store/write/writer.js';
import { paced, pacedEach, pacedPaths } from '../../system/process/pace.js';
import type { ProfileSteps } from '../profiles/steps.js';
import type { Reading } from '../sources/reading.js';
import { asCommitted, dropEmptyXattrs, hasOstreeNames, withRootDirectories } from './reshape.js';

async function asOstreeImage(reading: Reading, tree: SortedTree, image: ImageOptions): Promise<SortedTree> {
  const { source, content, data, request } = reading;
  const { run, toExport } = request;
  const { isOnDisk, isEditable } = content.traits;
  await paced(asCommitted(tree), run);
  const isFromOstree = source.ownProfile === image.profile || hasOstreeNames(tree);
  const emptied = isFromOstree ? undefined : await paced(dropEmptyXattrs(tree), run);
  if (emptied !== undefined && !isOnDisk)
    run.onWarning?.(
      `${show(tree.table.path(emptied))} has an xattr with an empty value; all such are dropped, as when ostree commits a directory, but "ostree commit --tree=tar=" keeps them and gives another digest`,
    );
  // An export finds each file's data by its payload, and has no use for another.
  if (!toExport) {
    const { giveOstreeNames } = await import('./names.js');
    await giveOstreeNames(
      tree.table,
      await data.placesOfAll(),
      !isEditable && !changesMetadata(image),
      reading,
    );
  }
  return paced(withRootDirectories(tree), run);
}

/** Counts the objects that a store which is only read has and lacks, and says that nothing was written. */
async function lookInStore(store: string, { table }: SortedTree, run: RunOptions): Promise<StoreSummary> {
  const sizes = new Map<string, number>();
  await pacedEach(table.externalFiles(), (row) => sizes.set(table.data(row)!, table.size[row]!), run);
  const paths = await pacedPaths(sizes.keys(), String, run);
  const found = existsSync(store)
    ? await withStores(store, (stores) => Examination.of(stores, paths, { asksKernel: true }, run))
    : undefined;
  const reused = [...sizes.values()].filter(
    (size, at) => found?.failures.has(at) === false && found.sizes[at] === size,
  ).length;
  run.onWarning?.(
    'with --profile ostree, --store is only read, and nothing was written there: the image names its objects as the objects/ of a bare ostree repository does. Leave out the profile to fill a store.',
  );
  return {
    added: 0,
    reused,
    missing: sizes.size - reused,
    withVerity: found?.kernel.sizes.filter(Boolean).length ?? 0,
  };
}

export const OSTREE_STEPS: ProfileSteps = { afterLabels: asOstreeImage, lookInStore };
