// Says why the contents of files differ, groups them by cause, and finds what cures each.
import { asBytes, compareBytes } from '../../base/bytes.js';
import { show, showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { compareInside } from '../../formats/inside/compare.js';
import { foreseeInside } from '../../formats/inside/foresee.js';
import type { FileFormat, Finding, OpenFile } from '../../formats/inside/format.js';
import { MAX_FILE, PastLimit } from '../../formats/inside/look.js';
import { UNKNOWN } from '../../formats/inside/table.js';
import { PRIVATE_KEY } from '../../formats/inside/text.js';
import type { Row } from '../../formats/tree/row.js';
import { pause } from '../../system/process/pace.js';
import { dataOf, type ChangedFile, type PatchMaker } from '../diff/patches.js';
import type { ContentCause, Inside } from '../diff/types.js';
import { COPIED, remedyIfCopied } from './builder.js';
import {
  leftoverFormatOf,
  openFile,
  remedyFor,
  remedyOfLeftover,
  tryRule,
  type ContentSide,
  type Remedy,
} from './side.js';
import { byAspect, filesOf, listOf, memberName, PATHS_NAMED, publicFinding, whatDiffers } from './wording.js';

const MAX_TOTAL_SECONDS = 60;

type Sides = [a: ContentSide, b: ContentSide];

interface Explanation {
  format: FileFormat;
  /** What was gone by. `none` has no findings. */
  basis: Inside['basis'];
  findings: Finding[];
  remedy?: Remedy | undefined;
  /** Why the file was not looked into. */
  reason?: string;
}

const unexplained = (reason: string): Explanation => ({
  format: UNKNOWN,
  basis: 'none',
  findings: [],
  reason,
});

const byPath = (format: FileFormat): Explanation => ({
  format,
  basis: 'path',
  findings: [{ aspect: format.varies! }],
  remedy: remedyOfLeftover(format),
});

const areEqual = ([a, b]: (Buffer | 'left-out')[]): boolean =>
  typeof a === 'string' || typeof b === 'string' ? a === b : a!.equals(b!);

async function fromBoth([a, b]: Sides, before: OpenFile, after: OpenFile): Promise<Explanation> {
  const { format, findings } = await compareInside(before, after);
  if (format.varies) return { format, basis: 'both', findings, remedy: remedyOfLeftover(format) };
  const copied = remedyIfCopied(after);
  if (copied) return { format, basis: 'both', findings: [{ aspect: COPIED }], remedy: copied };
  if (!findings.every(({ aspect }) => aspect.isNoise || aspect.fix))
    return { format, basis: 'both', findings };
  const both: [ContentSide, OpenFile][] = [
    [a, before],
    [b, after],
  ];
  let remedy = await tryRule(both, areEqual);
  // An image or a manifest may no longer have the mtimes by which a rule would go.
  if (!remedy && !a.reading.content.traits.hasData && findings.every(({ aspect }) => aspect.isNoise)) {
    const aspects = findings.map(({ aspect }) => aspect);
    const foreseen = (await foreseeInside(openFile(b, after.path, after.data))).findings;
    if (aspects.every((one) => foreseen.some(({ aspect }) => aspect === one)))
      remedy = await remedyFor(b, after, aspects);
  }
  return { format, basis: 'both', findings, remedy };
}

async function fromNewFile(side: ContentSide, file: OpenFile, lack: string): Promise<Explanation> {
  const { format, findings: all } = await foreseeInside(file);
  const findings = all.filter(({ aspect }) => aspect !== PRIVATE_KEY);
  if (findings.length === 0) return { ...unexplained(lack), format };
  const aspects = findings.map(({ aspect }) => aspect);
  return { format, basis: 'new-file', findings, remedy: await remedyFor(side, file, aspects) };
}

async function explainFile(sides: Sides, before: Row, after: Row): Promise<Explanation> {
  const [a, b] = sides;
  const dataIn = ({ reading }: ContentSide, file: Row): Buffer | string => {
    const data = file.size > MAX_FILE ? `it is larger than ${MAX_FILE >> 20} MiB` : dataOf(file, reading);
    // An error that names the file would make a group of each.
    const isOwnError = typeof data === 'string' && data.includes(show(file.path));
    return isOwnError
      ? `its data in ${showText(reading.source.name)} or the store is missing or has changed`
      : data;
  };
  // A log that only one build wrote to is cured by emptying it.
  const lone =
    before.size * after.size === 0 ? leftoverFormatOf(before.size > 0 ? before : after) : undefined;
  if (lone?.rule?.always === 'emptied') return byPath(lone);
  const [old, now] = [dataIn(a, before), dataIn(b, after)];
  if (typeof old !== 'string' && typeof now !== 'string')
    return fromBoth(sides, openFile(a, before.path, old), openFile(b, after.path, now));
  const format = leftoverFormatOf(before, after);
  if (format) return byPath(format);
  if (typeof now === 'string') return unexplained(now);
  return fromNewFile(b, openFile(b, after.path, now, true), old as string);
}

function insideOf({ format, basis, findings, remedy, reason }: Explanation): Inside {
  const groups = byAspect(findings);
  const aspects = [...groups.keys()];
  const only = basis === 'both' && aspects.every(({ isNoise }) => isNoise);
  const message =
    basis === 'none'
      ? `not looked into, because ${reason!}`
      : basis === 'new-file'
        ? `with no old data to compare, the new version holds ${listOf(aspects)}`
        : whatDiffers(aspects, only);
  const options = remedy ? [remedy.option] : [];
  return { format: format.name, basis, only, message, findings: Array.from(groups, publicFinding), options };
}

/** Gives each file its `inside`, and with `patches` the diffs of the texts in it. The groups come back, commonest first. */
export async function explainContents(
  files: readonly ChangedFile[],
  sides: Sides,
  patches: PatchMaker | undefined,
): Promise<ContentCause[]> {
  const { run } = sides[1].reading.request;
  const deadline = performance.now() + MAX_TOTAL_SECONDS * 1000;
  const groups = new Map<string, { explanation: Explanation; inside: Inside; paths: string[] }>();
  // The small ones go first, so that a few large ones cannot use up the time of all.
  for (const { change, before, after } of files.toSorted((a, b) => a.after!.size - b.after!.size)) {
    await pause(run);
    const explanation =
      performance.now() > deadline
        ? unexplained(`the files before it took the limit of ${MAX_TOTAL_SECONDS} s`)
        : await explainFile(sides, before!, after!).catch((error: unknown) => {
            if (!(error instanceof PastLimit)) throw error;
            return unexplained(error.message);
          });
    if (change.private) explanation.findings = explanation.findings.map(({ aspect }) => ({ aspect }));
    const inside = (change.inside = insideOf(explanation));
    // A file's own text has its patch already.
    const inner = explanation.findings.filter(({ texts }) => texts && explanation.format.parts);
    if (patches && inner.length > 0) inside.patches = [];
    for (const finding of patches ? inner : []) {
      const path = asBytes([after!.path, ...(finding.members ?? [])].join('!'));
      inside.patches!.push({
        member: memberName(finding) ?? '',
        ...patches!.ofTexts(path, ...finding.texts!),
      });
      await pause(run);
    }
    const key = [inside.format, inside.message, ...inside.options].join('\n');
    const kept = {
      ...explanation,
      findings: Array.from(byAspect(explanation.findings).keys(), (aspect) => ({ aspect })),
    };
    upsert(groups, key, () => ({ explanation: kept, inside, paths: [] })).paths.push(change.path);
  }
  const causes = Array.from(
    groups.values(),
    ({ explanation: { format, findings, remedy }, inside, paths }) => ({
      format: format.name,
      causes: findings.map(({ aspect }) => aspect.id),
      only: inside.only,
      count: paths.length,
      message: `${filesOf(paths.length, format)}: ${inside.message}`,
      paths: paths.sort().slice(0, PATHS_NAMED),
      options: inside.options,
      ...(remedy?.cost !== undefined && { cost: remedy.cost }),
      fixes: [...new Set(findings.flatMap(({ aspect }) => aspect.fix ?? []))],
    }),
  );
  return causes.sort((a, b) => b.count - a.count || compareBytes(a.paths[0]!, b.paths[0]!));
}
