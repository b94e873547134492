// The pipeline's second step: the image options and the profile change the tree that was read.
import type { ImageOptions } from '../../formats/options/image-options.js';
import { profileOf } from '../../formats/options/profiles.js';
import { changesData, hasTimeOption } from '../../formats/options/rules.js';
import { warnOfForeignXattrs } from '../../formats/tree/cautions.js';
import { checkXattrs } from '../../formats/tree/limits.js';
import { leaveOut, shapeMetadata } from '../../formats/tree/shape.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { classArchivesIn, timedCachesIn } from '../../formats/tree/timed-caches.js';
import { paced } from '../../system/process/pace.js';
import type { Reading } from '../sources/reading.js';
import type { TreeDefaults } from './read.js';

/** The image options with what the environment and the source itself fill in. */
export function optionsToApply(
  { content, request }: Reading,
  { sourceDateEpoch, minVersionForTrees }: TreeDefaults,
): ImageOptions {
  const { image, run } = request;
  const options = {
    ...image,
    platform: content.platform,
    minVersion: minVersionForTrees ?? image.minVersion,
  };
  if (profileOf(image).dropsTimes) return options;
  if (sourceDateEpoch === undefined || (image.clampMtime ?? image.timestamp) !== undefined || image.useEpoch)
    return options;
  run.onWarning?.(`SOURCE_DATE_EPOCH is set, so mtimes are clamped to ${sourceDateEpoch}`);
  return { ...options, clampMtime: sourceDateEpoch };
}

const setsTimes = (image: ImageOptions): boolean =>
  hasTimeOption(image) || profileOf(image).dropsTimes === true;

/** Takes the reading's tree over. The limits come last, because an option may remove what is over one. */
export async function shape(reading: Reading, image: ImageOptions): Promise<SortedTree> {
  const { content } = reading;
  const { run, exclusion, skipsCautions } = reading.request;
  const warn = skipsCautions ? undefined : run.onWarning;
  let tree = await paced(leaveOut(await content.tree(), exclusion, image), run);
  if (
    warn &&
    content.traits.hasData &&
    setsTimes(image) &&
    timedCachesIn(tree).length + classArchivesIn(tree.table).length > 0
  )
    await (await import('./stale-caches.js')).warnOfStaleCaches(reading, tree, image, warn);
  if (changesData(image)) tree = await (await import('./normalize.js')).normalize(reading, tree, image);
  tree = await paced(shapeMetadata(tree, image, warn), run);
  if ((image.profile ?? image.fileContexts) !== undefined)
    tree = await (await import('./apply-profile.js')).applyProfile(reading, tree, image);
  await paced(checkXattrs(tree.table), run);
  if (warn && content.traits.isForeign) await paced(warnOfForeignXattrs(tree.table, warn), run);
  return tree;
}
