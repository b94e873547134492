// Warns where a time option would make Python, fontconfig or Java distrust their caches.
import { grouped } from '../../base/escape.js';
import type { FileFormat, Outcome } from '../../formats/inside/format.js';
import { PYC } from '../../formats/inside/programs/pyc.js';
import { applyRule, ruledFormatOf } from '../../formats/inside/rules.js';
import { FONTCONFIG } from '../../formats/inside/state/fontconfig.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { RuleName } from '../../formats/options/normalize-rules.js';
import { rulesOf } from '../../formats/options/rules.js';
import { somePaths, type Warn } from '../../formats/tree/cautions.js';
import { REGULAR, typeOf } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import { shapedTime } from '../../formats/tree/shape.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { classArchivesIn, timedCachesIn } from '../../formats/tree/timed-caches.js';
import type { Reading } from '../sources/reading.js';
import { settingOf } from './rule-setting.js';

/** So many files of a kind are looked at. A build writes them all in one way. */
const SAMPLE = 32;

/** Only these two formats are loaded, since every build with a time option may come here. */
const CACHES: Partial<Record<RuleName, [format: FileFormat, harm: string]>> = {
  pyc: [PYC, 'Python then compiles their sources at every start'],
  fontconfig: [FONTCONFIG, 'programs then scan the fonts at every start'],
};

/** Whether the file would be right only with its rule, because of the time option. */
async function needsRule(
  reading: Reading,
  tree: SortedTree,
  image: ImageOptions,
  file: Row,
  format: FileFormat,
): Promise<boolean> {
  const data = reading.data.bytesOf(file);
  if (!ruledFormatOf([format], { path: file.path, size: data.length, head: data })) return false;
  const outcome = (options: ImageOptions): Promise<Outcome> =>
    applyRule(format, data, { ...settingOf(tree, options, reading.request.run), path: file.path });
  const isValidNow = (await outcome({ clampMtime: Number.MAX_SAFE_INTEGER })) === undefined;
  return isValidNow && (await outcome(image)) !== undefined;
}

export async function warnOfStaleCaches(
  reading: Reading,
  tree: SortedTree,
  image: ImageOptions,
  warn: Warn,
): Promise<void> {
  const { table } = tree;
  const archives = classArchivesIn(table);
  const movesJar = (row: number): boolean =>
    table.name(row).endsWith('.jar') &&
    shapedTime(table.mtime(row), image).seconds !== table.mtime(row).seconds;
  if (archives.length > 0 && table.where(movesJar).length > 0)
    warn(
      `Java ignores ${somePaths(table, archives)} once its jars have other mtimes; give them their final mtimes before the archive is made`,
    );
  const endsAtZero = shapedTime({ seconds: 1n, nanoseconds: 0 }, image).seconds === 0n;
  for (const { rule, rows } of timedCachesIn(tree)) {
    // fontconfig takes any cache for a directory whose mtime is 0.
    if (rulesOf(image).includes(rule) || (rule === 'fontconfig' && endsAtZero)) continue;
    const [format, harm] = CACHES[rule]!;
    const sample = rows
      .filter((_, index) => index % Math.ceil(rows.length / SAMPLE) === 0)
      .map((row) => new Row(table, row))
      .filter((file) => typeOf(file) === REGULAR && file.size <= 1 << 20);
    // An archive is not read again for a warning. There, the files' own mtimes must do.
    const { isInPlace } = reading.data;
    let isHarmed =
      !isInPlace && sample.some(({ mtime }) => shapedTime(mtime, image).seconds !== mtime.seconds);
    for (const file of isInPlace ? sample : [])
      isHarmed ||= await needsRule(reading, tree, image, file, format);
    if (!isHarmed) continue;
    warn(
      `the new mtimes ${isInPlace ? 'make' : 'may make'} ${format.noun}s stale, of which the tree has ${grouped(rows.length)}, and ${harm}; --normalize=${rule} keeps them valid`,
    );
  }
}
