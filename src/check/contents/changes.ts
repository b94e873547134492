// The step after a comparison that needs the files' data: it adds the causes inside files, the patches and the cure.
import { USUAL_MEMORY } from '../../build/sources/kept-files.js';
import type { Reading } from '../../build/sources/reading.js';
import { MAX_FILE } from '../../formats/inside/look.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { paced, pause } from '../../system/process/pace.js';
import { changedFiles, isSmallEnough, MAX_ARCHIVED_MIB, PatchMaker } from '../diff/patches.js';
import type { Change, DiffResult } from '../diff/types.js';
import { explainContents } from './explain.js';
import { contentSideOf, type ContentSide } from './side.js';
import { joinedOptions } from './wording.js';

export interface DataWishes {
  explain?: boolean | undefined;
  explainUpdates?: boolean | undefined;
  patch?: boolean | undefined;
}

/** A side of a comparison, with the way to its files' data. */
export interface ReadSide {
  tree: SortedTree;
  reading: Reading;
  image: ImageOptions;
}

/** An option for these is part of the cure only if the cause is widespread. A few paths were likely changed on purpose. */
const ON_PURPOSE = ['mode', 'owner', 'xattr', 'hardlinks', 'device'];

function cureOf(
  { causes, contents, changes }: DiffResult,
  { source, timeRules }: ContentSide,
): DiffResult['cure'] {
  if (contents.every(({ options }) => options.length === 0)) return undefined;
  const cured = causes.filter(
    ({ cause, count, options }) =>
      options.length > 0 && (!ON_PURPOSE.includes(cause) || 2 * count >= source.table.count),
  );
  // Clamping to a time that was seen does not hold for a build that is older, or for the times inside files.
  const chosen = cured.map(({ cause, options }) =>
    cause === 'mtime' ? options.at(-1)! : options.find((one) => !one.endsWith(' alone')),
  );
  const keys = new Set(cured.flatMap(({ cause, name }, index) => (chosen[index] ? `${cause} ${name}` : [])));
  const isCured = ({ kind, fields, inside }: Change): boolean =>
    kind === 'changed'
      ? fields.every(({ field, name }) =>
          field === 'content' ? inside?.options.length : keys.has(`${field} ${name}`),
        )
      : keys.has(`${kind} undefined`);
  return {
    options: joinedOptions(
      [...chosen.filter((one) => one !== undefined), ...contents.flatMap(({ options }) => options)],
      timeRules,
    ),
    remaining: changes.filter((change) => !isCured(change)).length,
  };
}

export async function addFromData(
  result: DiffResult,
  a: ReadSide,
  b: ReadSide,
  { explain = true, explainUpdates = true, patch }: DataWishes,
): Promise<void> {
  const { run } = b.reading.request;
  const files = await paced(changedFiles(result.changes, a.tree, b.tree), run);
  const toExplain = files.filter(
    ({ change, before, after }) =>
      explain && before && after && (explainUpdates || change.explainedBy === undefined),
  );
  const patches = patch ? new PatchMaker(a.reading, b.reading) : undefined;
  const wanted = [
    ...toExplain,
    ...(patch ? files.filter((file) => !file.change.private && isSmallEnough(file)) : []),
  ];
  for (const [{ reading }, side] of [
    [a, 'before'],
    [b, 'after'],
  ] as const) {
    const rows = wanted.flatMap((file) => file[side] ?? []).filter(({ size }) => size <= MAX_FILE);
    await reading.data.gather(rows, MAX_ARCHIVED_MIB << 20, USUAL_MEMORY);
  }
  for (const file of patches ? files : []) {
    patches!.addTo(file);
    await pause(run);
  }
  if (toExplain.length === 0) return;
  const sides = [await contentSideOf(a.reading, a.image), await contentSideOf(b.reading, b.image)] as const;
  result.contents = await explainContents(toExplain, [...sides], patches);
  const cure = cureOf(result, sides[1]);
  if (cure) result.cure = cure;
}
