// A diff as Markdown, for a pull request or the summary of a CI job.
// Whatever comes from a tree stands in a code span or a code block, where it can be no markup, link or mention.
import { stripVTControlCharacters } from 'node:util';
import { escapeByte, grouped, plural, showText } from '../../base/escape.js';
import { sum } from '../../base/lists.js';
import { isOnlyTouched } from '../../check/diff/policy.js';
import { PRIVILEGES, type Change, type DiffResult } from '../../check/diff/types.js';
import { formatBytes } from '../terminal/format.js';
import { changeLines } from './changes.js';
import { contentLines } from './contents.js';
import { byPackage, causeLines, MODIFIED, unexplainedContents, UNOWNED } from './diff.js';
import { describePrivilege, packageHeading, settingLines, verdictLines, whichPackages } from './review.js';

/** GitHub's limit for a comment. We count bytes, which are never fewer than characters. */
const MAX_BYTES = 65_536;
const MAX_SPAN = 300;
const MAX_LINE = 500;
const MAX_PATHS = 100;

/** A part of the page. If there is too little room, it loses its last rows. */
interface Section {
  /** Its share of the room, if not all fits. */
  weight: number;
  head: string[];
  rows: string[];
  tail: string[];
}

const bytesOf = (lines: string[]): number => sum(lines, (line) => Buffer.byteLength(line) + 1);

/** The end of a path says most, so the middle goes. */
function clipped(text: string, most: number): string {
  const letters = text.length > most ? [...text] : [];
  return letters.length > most
    ? `${letters.slice(0, most / 2).join('')}...${letters.slice(-most / 2).join('')}`
    : text;
}

/** A backtick would end the span, and a bar the cell. They get the escapes that other bytes of a name have. */
const span = (text: string | null): string =>
  text ? `\`${clipped(text, MAX_SPAN).replace(/[`|]/g, escapeByte)}\`` : '';

const row = (cells: string[]): string => `| ${cells.join(' | ')} |`;

const grid = (weight: number, title: string, columns: string[], rows: string[][]): Section => ({
  weight,
  head: [`#### ${title}`, '', row(columns), row(columns.map(() => '---'))],
  rows: rows.map(row),
  tail: [''],
});

/** No line starts with a slash, which GitLab might take for a quick action. */
function block(weight: number, before: string[], given: Iterable<string>, most = MAX_LINE): Section {
  const rows = Array.from(given, (line) =>
    clipped(stripVTControlCharacters(line), most).replace(/^\//, ' /'),
  );
  const longest = rows
    .flatMap((line) => line.match(/`+/g) ?? [])
    .reduce((length, run) => Math.max(length, run.length), 2);
  const fence = '`'.repeat(longest + 1);
  return { weight, head: [...before, `${fence}text`], rows, tail: [fence, ''] };
}

function foldedAway(title: string, lines: Iterable<string>, weight = 1): Section {
  const section = block(weight, [`<details><summary>${title}</summary>`, ''], lines);
  return { ...section, tail: [...section.tail, '</details>', ''] };
}

const paragraph = (line: string): Section => ({ weight: 8, head: [], rows: [line], tail: [''] });

function* packageSections({ packages }: DiffResult): Generator<Section> {
  if (!packages) return;
  const which = whichPackages(packages.changes);
  const rows = packages.changes.map(({ kind, name, before, after }, index) => [
    `${span(name)} ${span(which[index]!)}`.trim(),
    kind === 'downgraded' ? '**downgraded**' : kind,
    span(before),
    span(after),
  ]);
  const heading = packageHeading(packages);
  yield rows.length > 0
    ? grid(8, heading, ['package', 'change', 'before', 'after'], rows)
    : paragraph(`#### ${heading}`);
  yield block(2, [], packages.unread);
}

function* privilegeSections({ privileges }: DiffResult): Generator<Section> {
  // Each kind has room of its own, so that a flood of one cannot push out another.
  for (const gain of PRIVILEGES) {
    const rows = privileges.flatMap((one) =>
      one.gain === gain ? [[span(one.path), span(describePrivilege(one))]] : [],
    );
    yield grid(
      gain === 'world-writable' ? 4 : 64,
      `New privilege: ${gain} (${grouped(rows.length)})`,
      ['path', 'now'],
      rows,
    );
  }
}

function* diffSections(result: DiffResult): Generator<Section> {
  const { packages, changes, size, a, b } = result;
  yield block(8, [], [...verdictLines(result), ...settingLines(result)]);
  if (a.digest === b.digest && result.same) return;
  yield* packageSections(result);
  yield* privilegeSections(result);
  const { modified, unowned, others } = byPackage(result);
  const what = ({ kind, fields }: Change): string =>
    kind === 'changed' ? [...new Set(fields.map(({ field }) => field))].join(', ') : kind;
  const owners = new Map(packages?.modified.map((one) => [one.path, `${one.package} ${one.version}`]));
  const rows = modified.map((one) => [span(one.path), what(one), span(owners.get(one.path)!)]);
  yield grid(8, `${MODIFIED} (${grouped(rows.length)})`, ['path', 'change', 'package'], rows);
  yield block(4, ['#### Causes', ''], causeLines(result));
  yield foldedAway('Inside the files', contentLines(unexplainedContents(result)));
  const growth = `${size.b < size.a ? '-' : '+'}${formatBytes(Math.abs(size.b - size.a))}`;
  if (changes.length > 0)
    yield paragraph(
      `#### Size\n\nThe files had ${formatBytes(size.a)}, and now have ${formatBytes(size.b)} (${growth}). Of that, ${formatBytes(size.changed)} is in files that are new or changed.`,
    );
  yield foldedAway(`${UNOWNED} (${grouped(unowned.length)})`, changeLines(unowned, { room: MAX_PATHS }), 8);
  // Paths that were only touched come last, and the first few stand for them all.
  const rest = [...modified, ...others.filter(({ explainedBy }) => explainedBy === undefined)];
  yield foldedAway(
    `${packages ? 'Other paths' : 'Paths'} (${grouped(rest.length)})`,
    [
      ...changeLines(
        rest.filter((change) => !isOnlyTouched(change)),
        { room: MAX_PATHS },
      ),
      ...changeLines(rest.filter(isOnlyTouched), {}),
    ],
    4,
  );
  const explained = others.filter((change) => change.explainedBy !== undefined && !isOnlyTouched(change));
  yield foldedAway(
    `Changed with their packages (${grouped(explained.length)})`,
    explained.map((change) => `${change.explainedBy!}: ${change.path} (${what(change)})`),
  );
  yield foldedAway(
    'Patches',
    changes.flatMap(({ patch }) => patch?.trimEnd().split('\n') ?? []),
  );
}

/** The section in at most so many bytes. */
function cut({ head, rows, tail }: Section, room: number): string[] {
  const whole = [...head, ...rows, ...tail];
  if (bytesOf(whole) <= room) return whole;
  const note = (count: number): string[] => [`_${plural(count, 'more line')} did not fit._`, ''];
  let left = room - bytesOf([...head, ...tail, ...note(rows.length)]);
  if (left < 0) return [];
  const count = rows.findIndex((line) => (left -= bytesOf([line])) < 0);
  return [...head, ...rows.slice(0, count), ...tail, ...note(rows.length - count)];
}

/** Each section gets its share of the room. Those that need least go first, and leave the rest to the others. */
function fitted(given: Section[]): string[] {
  const sections = given.filter(({ rows }) => rows.length > 0);
  const needs = new Map(
    sections.map((one) => [one, bytesOf([...one.head, ...one.rows, ...one.tail]) / one.weight]),
  );
  const lines = new Map<Section, string[]>();
  let [room, weights] = [MAX_BYTES, sum(sections, ({ weight }) => weight)];
  for (const section of sections.toSorted((a, b) => needs.get(a)! - needs.get(b)!)) {
    lines.set(section, cut(section, (room * section.weight) / weights));
    room -= bytesOf(lines.get(section)!);
    weights -= section.weight;
  }
  return sections.flatMap((section) => lines.get(section)!);
}

/** The digests of one platform, and what is known of their difference. */
export interface Outcome {
  platform?: string | undefined;
  before: string | undefined;
  after: string;
  diff?: DiffResult | null | undefined;
}

export const outcomeOf = (diff: DiffResult): Outcome => ({
  platform: diff.platform,
  before: diff.a.digest,
  after: diff.b.digest,
  diff,
});

/** `notes` come first and `advice` last, each as the terminal would show it. */
export function markdownLines(outcomes: Outcome[], notes: string[], advice: string[] = []): string[] {
  const sections = outcomes.flatMap(({ platform, before, after, diff }) => {
    const state = before === undefined ? 'is pinned' : before === after ? 'has not changed' : 'has changed';
    const digests =
      before === undefined || before === after ? span(after) : `From ${span(before)} to ${span(after)}`;
    const title = `### The digest${platform === undefined ? '' : ` for ${span(showText(platform))}`} ${state}`;
    return [paragraph(`${title}\n\n${digests}`), ...(diff ? diffSections(diff) : [])];
  });
  return fitted([block(8, [], notes), ...sections, block(4, [], advice, Infinity)]);
}
