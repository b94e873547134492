// Finds in one tree what will give the next build another digest, and the private keys that it would ship.
import { compareBytes } from '../../base/bytes.js';
import { plural, show, showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { DAY } from '../../base/time.js';
import type { PlannedImage } from '../../build/pipeline/lay-out.js';
import { placeFor, type Wish } from '../../build/sources/kept-files.js';
import type { Reading } from '../../build/sources/reading.js';
import type { Risk } from '../../build/sources/source.js';
import { foreseeInside, MAX_KEY_FILE } from '../../formats/inside/foresee.js';
import {
  fromRoot,
  HEAD,
  type Aspect,
  type FileFormat,
  type FileStart,
  type Finding,
} from '../../formats/inside/format.js';
import { MAX_FILE, PastLimit } from '../../formats/inside/look.js';
import { LEFTOVER_DIRECTORIES } from '../../formats/inside/state/leftovers.js';
import { MAX_SEARCHED } from '../../formats/inside/strings.js';
import { formatOf, UNKNOWN } from '../../formats/inside/table.js';
import { hasPrivateKey, PRIVATE_KEY, TEXT } from '../../formats/inside/text.js';
import { somePaths } from '../../formats/tree/cautions.js';
import { REGULAR } from '../../formats/tree/metadata.js';
import { Row, rowAt, rowsBelow } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL } from '../../formats/tree/table.js';
import { rulesForNewTimes } from '../../formats/tree/timed-caches.js';
import { paced, pacedEach } from '../../system/process/pace.js';
import { forEachPair, NONE } from '../diff/pairs.js';
import { isPrivate } from '../diff/private.js';
import { COPIED, remedyIfCopied } from './builder.js';
import {
  contentSideOf,
  leftoverFormatOf,
  NO_REAL_TIME,
  openFile,
  remedyFor,
  remedyOfLeftover,
  type ContentSide,
  type Remedy,
} from './side.js';
import { byAspect, filesOf, joinedOptions, memberName } from './wording.js';

/** One cause, with all the files that have it. */
export interface LintFinding {
  /** A name that stays, such as `pyc-time`, `mtime` or `private-key`. */
  cause: string;
  /** The files' format. Absent if the cause lies in metadata, which also has no `files`. */
  format?: string;
  message: string;
  files: { path: string; member?: string; detail?: string }[];
  /** Each of these options would remove the cause. */
  options: string[];
  /** What to know before using the option. */
  cost?: string;
  /** What to change in the build. */
  fixes: string[];
}

export interface LintResult {
  /** There are no findings. */
  ok: boolean;
  /** Those of metadata first, and then the commonest. */
  findings: LintFinding[];
  /** The flags that together remove every finding that has an option. */
  cure: string[];
  /** Files that are past a limit. */
  notLookedInto: { path: string; reason: string }[];
}

/** The files of an archive that `lintContents` may choose. Which are new shows only at its end, so some are kept in vain. */
export function wishOfLint(): Wish {
  const tomorrow = Date.now() / 1000 + DAY;
  let newest = 0;
  return ({ path, size, head, mtime = newest }, kept) => {
    if (mtime <= tomorrow) newest = Math.max(newest, mtime);
    if (size > (mtime < newest - DAY ? MAX_KEY_FILE : MAX_FILE)) return false;
    const start = { path: fromRoot(path), size, head: head.subarray(0, HEAD) };
    return isWorthReading(start, mtime >= newest - DAY) && placeFor(size, kept);
  };
}

function isWorthReading(file: FileStart, isNew: boolean): boolean {
  if (!file.head.includes(0)) return file.size <= MAX_SEARCHED;
  return isNew && formatOf(file) !== UNKNOWN;
}

class Linter {
  private readonly groups = new Map<
    string,
    { format: FileFormat; aspect: Aspect; remedy: Remedy | undefined; files: LintFinding['files'] }
  >();
  readonly notLookedInto: LintResult['notLookedInto'] = [];
  /** The files that hold the path of the source's own directory. */
  private readonly placed: number[] = [];

  constructor(
    private readonly side: ContentSide,
    private readonly tree: SortedTree,
  ) {}

  async run(mostSeconds: number): Promise<LintFinding[]> {
    const { side, tree } = this;
    const { table } = tree;
    const { data, request, source, content } = side.reading;
    const isNew = new Uint8Array(table.count);
    const mark = (old: number, row: number): void => {
      if (old !== NONE && row !== NONE)
        isNew[row] = Number(side.source.table.seconds(side.source.table.primary[old]!) >= side.newSince);
    };
    await paced(forEachPair(side.source, tree, mark), request.run);
    const leftovers = await this.findLeftovers();
    let rows = table.where(
      (row) =>
        table.form[row] !== 0 &&
        !leftovers.has(row) &&
        (isNew[row] === 1 || table.size[row]! <= MAX_KEY_FILE),
    );
    const unheld = data.isHeld ? [] : rows.filter((row) => table.form[row] === EXTERNAL);
    if (unheld.length > 0) {
      request.run.onWarning?.(
        `${showText(source.name)} is ${content.traits.noun}, so ${plural(unheld.length, 'file')} could not be looked into; name a store with --store`,
      );
      rows = rows.filter((row) => table.form[row] !== EXTERNAL);
    }
    for (const row of rows)
      if (table.size[row]! > MAX_FILE) this.passOver(row, `it is larger than ${MAX_FILE >> 20} MiB`);
    const passes = (row: number, head: Buffer): boolean =>
      isWorthReading({ path: '', size: table.size[row]!, head }, isNew[row] === 1);
    const small = rows.filter((row) => table.size[row]! <= MAX_FILE);
    const deadline = performance.now() + 1000 * mostSeconds;
    for await (const [row, bytes] of data.sift(table, small, { length: HEAD, passes })) {
      if (performance.now() > deadline) {
        this.passOver(row, `the files before it took the limit of ${mostSeconds} s; nor were those after it`);
        break;
      }
      if (isNew[row]) await this.lookInto(row, bytes);
      else if (hasPrivateKey(bytes)) this.note(TEXT, table.path(row), [{ aspect: PRIVATE_KEY }]);
    }
    if (this.placed.length > 0)
      request.run.onWarning?.(
        `${show(side.build.place!)} is written in ${somePaths(table, this.placed)}, so build at that path every time`,
      );
    const newest = side.newSince + DAY;
    if (this.groups.size > 0 && newest > NO_REAL_TIME && newest < Date.now() / 1000 - 30 * DAY)
      request.run.onWarning?.(
        `the newest file is from ${new Date(1000 * newest).toISOString().slice(0, 10)}, so the files of that day are taken for the build's own`,
      );
    return this.findings();
  }

  private async findLeftovers(): Promise<Set<number>> {
    const { tree } = this;
    const found = new Set<number>();
    const visit = (row: number): void => {
      if (tree.table.type(tree.table.primary[row]!) !== REGULAR) return;
      const file = new Row(tree.table, row);
      const format = leftoverFormatOf(file);
      if (!format) return;
      found.add(file.inode);
      this.note(format, file.path, [{ aspect: format.varies! }], remedyOfLeftover(format));
    };
    await pacedEach(rowsBelow(tree, LEFTOVER_DIRECTORIES), visit, this.side.reading.request.run);
    return found;
  }

  private async lookInto(row: number, data: Buffer): Promise<void> {
    const { side } = this;
    const file = openFile(side, this.tree.table.path(row), data, true);
    const copied = remedyIfCopied(file);
    if (copied) this.note(TEXT, file.path, [{ aspect: COPIED }], copied);
    const { place = '' } = side.build;
    // A path of one name, such as /app, is too likely to be there by chance.
    if (place.lastIndexOf('/') > 0 && data.includes(place, 0, 'latin1')) this.placed.push(row);
    try {
      const { format, findings } = await foreseeInside(file);
      for (const [aspect, some] of byAspect(findings))
        this.note(
          format,
          file.path,
          some,
          aspect.isNoise ? await remedyFor(side, file, [aspect]) : undefined,
        );
    } catch (error) {
      if (!(error instanceof PastLimit)) throw error;
      this.passOver(row, error.message);
    }
  }

  private passOver(row: number, reason: string): void {
    this.notLookedInto.push({ path: show(this.tree.table.path(row)), reason });
  }

  /** The findings are of one aspect. Every private key is named, and of anything else the first. */
  private note(format: FileFormat, path: string, findings: Finding[], remedy?: Remedy): void {
    const { aspect } = findings[0]!;
    const key = [format.name, aspect.id, aspect.fix, remedy?.option].join('\n');
    const { files } = upsert(this.groups, key, () => ({ format, aspect, remedy, files: [] }));
    const isHidden = isPrivate({ tree: this.tree, withOwnModes: this.side.source }, rowAt(this.tree, path)!);
    for (const finding of aspect === PRIVATE_KEY ? findings : findings.slice(0, 1)) {
      const [member, detail] = isHidden ? [] : [memberName(finding), finding.detail];
      files.push({
        path: show(path),
        ...(member !== undefined && { member }),
        ...(detail !== undefined && { detail }),
      });
    }
  }

  private findings(): LintFinding[] {
    return Array.from(this.groups.values(), ({ format, aspect, remedy, files }) => ({
      cause: aspect.id,
      format: format.name,
      message: `${filesOf(new Set(files.map(({ path }) => path)).size, format)} with ${aspect.what}`,
      files: files.sort((a, b) => compareBytes(a.path, b.path)),
      options: remedy ? [remedy.option] : [],
      ...(remedy?.cost !== undefined && { cost: remedy.cost }),
      fixes: aspect.fix === undefined ? [] : [aspect.fix],
    })).sort((a, b) => b.files.length - a.files.length || compareBytes(a.message, b.message));
  }
}

/** The reading must have had `wishOfLint`. `risks` are those of the tree's metadata. */
export async function lintReading(
  reading: Reading,
  planned: PlannedImage,
  risks: Risk[],
  mostSeconds = 600,
): Promise<LintResult> {
  const tree = await planned.tree();
  const linter = new Linter(await contentSideOf(reading, planned.applied), tree);
  const rules = reading.content.traits.hasData ? rulesForNewTimes([tree], planned.applied) : '';
  const findings = [
    ...risks.map(({ cause, message, option }) => ({
      cause,
      message,
      files: [],
      options:
        option === undefined ? [] : [cause === 'mtime' && rules ? `${option} --normalize=${rules}` : option],
      fixes: [],
    })),
    ...(await linter.run(mostSeconds)),
  ];
  const cure = joinedOptions(
    findings.flatMap(({ options }) => options),
    rules,
  );
  return { ok: findings.length === 0, findings, cure, notLookedInto: linter.notLookedInto };
}
