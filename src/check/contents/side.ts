// A tree whose files are to be looked into: its data, what it shows of its build, and which rule would cure a file.
import { asBytes, toBytes } from '../../base/bytes.js';
import { DAY } from '../../base/time.js';
import { settingOf } from '../../build/pipeline/rule-setting.js';
import type { Reading } from '../../build/sources/reading.js';
import { foreseeInside } from '../../formats/inside/foresee.js';
import {
  isOfFormat,
  type Aspect,
  type FileFormat,
  type OpenFile,
  type Outcome,
} from '../../formats/inside/format.js';
import { Look, type Build } from '../../formats/inside/look.js';
import { applyRule, ruledFormatOf } from '../../formats/inside/rules.js';
import { LEFTOVERS } from '../../formats/inside/state/leftovers.js';
import { FILE_FORMATS, startOf } from '../../formats/inside/table.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { rulesOf } from '../../formats/options/rules.js';
import { REGULAR } from '../../formats/tree/metadata.js';
import type { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { rulesForNewTimes } from '../../formats/tree/timed-caches.js';
import { realPath } from '../../system/files/filesystem.js';
import { joinedOptions } from './wording.js';

/** A tree whose newest mtime is earlier than this has had its times reset. */
export const NO_REAL_TIME = 1e9;

export interface ContentSide {
  reading: Reading;
  /** The options that were applied. */
  image: ImageOptions;
  /** The tree as it was read, with the source's own mtimes. */
  source: SortedTree;
  build: Build;
  /** A file with this mtime or a later one was written by the build. */
  newSince: number;
  /** The rules that a time option must bring along. */
  timeRules: string;
}

/** The build is taken to be the day before the newest file's mtime. Packages' files are older, and do not vary. */
export async function contentSideOf(reading: Reading, image: ImageOptions): Promise<ContentSide> {
  const source = await reading.content.tree();
  const { table } = source;
  const tomorrow = Date.now() / 1000 + DAY;
  let newest = -Infinity;
  for (let row = 0; row < table.count; row++)
    if (table.type(row) === REGULAR && table.seconds(row) <= tomorrow)
      newest = Math.max(newest, table.seconds(row));
  const start = newest < NO_REAL_TIME ? tomorrow - 30 * DAY : newest - DAY;
  const fixed = image.timestamp ?? image.clampMtime ?? -1;
  // A time that an option has set may have been rounded down, to two seconds in a zip file or to a day.
  const isFixed = (seconds: number, slack: number): boolean =>
    seconds <= fixed && seconds >= fixed - (slack === DAY ? DAY : 1);
  const folder = reading.data.isInPlace ? reading.source.path : undefined;
  const build: Build = {
    isRecent: (seconds, slack = 0) =>
      seconds >= start - slack && seconds <= tomorrow && !isFixed(seconds, slack),
    fixedTime: fixed,
    place: folder === undefined ? undefined : toBytes(realPath(folder)),
  };
  return {
    reading,
    image,
    source,
    build,
    newSince: newest - DAY,
    timeRules: rulesForNewTimes([source], image),
  };
}

export const openFile = (side: ContentSide, path: string, data: Buffer, isNew?: boolean): OpenFile => ({
  path,
  data,
  look: new Look(side.build, side.reading.request.run),
  isNew,
});

/** The format of a file that its path and size alone tell to vary. */
export const leftoverFormatOf = (...files: Pick<Row, 'path' | 'size'>[]): FileFormat | undefined =>
  LEFTOVERS.find((format) =>
    files.every(({ path, size }) => isOfFormat(format, { path, size, head: Buffer.alloc(0) })),
  );

/** The flags that take out what varies, and what they cost. */
export interface Remedy {
  option: string;
  cost?: string | undefined;
}

export const remedyOfLeftover = ({ rule, exclusion }: FileFormat): Remedy | undefined =>
  rule
    ? { option: `--normalize=${rule.name}`, cost: rule.cost }
    : exclusion
      ? { option: exclusion }
      : undefined;

/**
 * Tries the files' rule, first with the time option as it is, and then with all times at 0. It gives the flags with
 * which `isCured` agrees, so that no rule is advised that would not help.
 */
export async function tryRule(
  files: [ContentSide, OpenFile][],
  isCured: (outcomes: (Buffer | 'left-out')[]) => boolean | Promise<boolean>,
): Promise<Remedy | undefined> {
  const format = FILE_FORMATS.find(
    (one) => one.rule && files.every(([, file]) => isOfFormat(one, startOf(file))),
  );
  if (!format) return undefined;
  const { name, cost } = format.rule!;
  const { image, timeRules } = files.at(-1)![0];
  const isOn = rulesOf(image).includes(name);
  for (const atZero of [...(isOn ? [] : [false]), ...(image.useEpoch ? [] : [true])]) {
    const outcomes: NonNullable<Outcome>[] = [];
    for (const [side, file] of files) {
      const setting = settingOf(side.source, atZero ? { useEpoch: true } : side.image, file.look.run);
      const applies = ruledFormatOf([format], startOf(file));
      outcomes.push(
        (applies && (await applyRule(format, file.data, { ...setting, path: asBytes(file.path) }))) ??
          file.data,
      );
    }
    if (!(await isCured(outcomes))) continue;
    // --use-epoch does not go with --timestamp.
    const time = !atZero ? [] : image.timestamp === undefined ? '--use-epoch' : '--clamp-mtime=0';
    return {
      option: joinedOptions([time, isOn ? [] : `--normalize=${name}`].flat(), timeRules).join(' '),
      cost,
    };
  }
  return undefined;
}

/** The rule after which one file would show none of these aspects. */
export const remedyFor = (
  side: ContentSide,
  file: OpenFile,
  aspects: Aspect[],
): Promise<Remedy | undefined> =>
  tryRule([[side, file]], async ([outcome]) => {
    if (outcome === 'left-out' || outcome === file.data) return outcome === 'left-out';
    const { findings } = await foreseeInside(openFile(side, file.path, outcome!));
    return findings.every(({ aspect }) => !aspects.includes(aspect));
  });
