// Read, shape, lay out: from a source and its options to an image that is ready to write. Every job on a source starts here.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { withinFile } from '../../base/errors.js';
import type { Image } from '../../formats/erofs/read/image.js';
import { chooseVersion, hasVersionOption, optionsForVersion } from '../../formats/erofs/version.js';
import { changesTree } from '../../formats/options/rules.js';
import { checkData } from '../../formats/tree/limits.js';
import { paced } from '../../system/process/pace.js';
import type { Reading } from '../sources/reading.js';
import type { Source, SourceKind } from '../sources/source.js';
import { asItIs, layOut, type LaidOutImage, type PlannedImage } from './lay-out.js';
import { withReading, type PinnedDuties, type PlanRequest, type TreeDefaults } from './read.js';
import { optionsToApply, shape } from './shape.js';

export interface DigestResult {
  /** The image's fs-verity digest, in hex. */
  digest: string;
  hash: HashAlgorithm;
  formatVersion: number;
  /** The names in the tree, with the root. */
  entries: number;
  /** Of the image, in bytes. */
  size: number;
  sourceKind: SourceKind;
}

/** An image that no option changes stays as it is. Any other keeps the version that its tree would have had. */
async function fromImage(reading: Reading, source: Image, keepsImage = false): Promise<LaidOutImage> {
  const { image: given, run } = reading.request;
  const unchanged = (): LaidOutImage => asItIs(source, reading.content.tree, given, run);
  const isChanged = changesTree(given);
  if (keepsImage || (!hasVersionOption(given) && !isChanged)) return unchanged();
  const { formatVersion } = source.superblock;
  const hasWhiteout = (await reading.content.tree()).table.whiteouts().length > 0;
  if (!isChanged && chooseVersion(given, hasWhiteout) === formatVersion) return unchanged();
  const keepsVersion = !hasVersionOption(given) && !given.profile;
  const options = { ...given, ...(keepsVersion && optionsForVersion(formatVersion, hasWhiteout)) };
  const tree = await shape(reading, options);
  await paced(checkData(tree.table), run);
  return layOut(tree, options, run);
}

/** A `Tree` that was read from an image keeps that image's version. */
async function fromTree(reading: Reading, defaults: TreeDefaults): Promise<LaidOutImage> {
  const options = optionsToApply(reading, defaults);
  const tree = await shape(reading, options);
  const { formatVersion } = reading.content;
  if (formatVersion !== undefined && !hasVersionOption(options) && !options.profile) {
    const hasWhiteout = tree.table.whiteouts().length > 0;
    const kept = formatVersion === 2 ? { formatVersion } : optionsForVersion(formatVersion, hasWhiteout);
    Object.assign(options, kept);
  }
  return layOut(tree, options, reading.request.run);
}

/** Shapes and lays out what has been read. */
export async function planReading(
  reading: Reading,
  asked: TreeDefaults & PinnedDuties = {},
): Promise<PlannedImage> {
  const { image, traits, manifestDigest, otherPlatforms } = reading.content;
  const laidOut = await withinFile(reading.source.name, () =>
    image ? fromImage(reading, image, asked.keepsImage) : fromTree(reading, asked),
  );
  const { trace } = reading.request;
  const planned = {
    ...laidOut,
    traits,
    manifestDigest,
    otherPlatforms,
    wasImage: image !== undefined,
    trace,
  };
  await asked.approve?.(planned, reading);
  return planned;
}

/** A caller that brings its own `exclusion` says by itself which of them matched nothing. */
export const planImage = (source: Source, request: PlanRequest): Promise<PlannedImage> =>
  withReading(source, request, async (reading) => {
    const planned = await planReading(reading, request);
    if (!request.exclusion) reading.request.exclusion?.warnOfUnused(request.run);
    return planned;
  });

export const entriesOf = async ({ tree }: LaidOutImage): Promise<number> => (await tree()).table.count;

/** What every result says of an image. */
export function resultOf(
  { hash, formatVersion, size, traits }: PlannedImage,
  digest: string,
  entries: number,
): DigestResult {
  return { digest, hash, formatVersion, entries, size, sourceKind: traits.kind };
}
