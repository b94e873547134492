// The text of the faults that a verification or a fetch has found.
import { plural, showText } from '../../base/escape.js';
import { sum, upsert } from '../../base/lists.js';
import type { Affected } from '../../store/references.js';
import type { Fault } from '../../check/verify/fault.js';
import { paint } from '../terminal/output.js';

/** The most paths shown for one fault in one image. --json has them all. */
const PATHS_SHOWN = 20;
/** Up to this many faults of one cause are listed in full. */
const LISTED_IN_FULL = 5;
const EXAMPLES = 3;
const CAUSES_SHOWN = 30;

type ListedFault = Pick<Fault, 'severity' | 'object' | 'message' | 'affected'> & Partial<Pick<Fault, 'kind'>>;

/** Whether a fault may be counted with others. Those of an image as a whole are few, so each is listed. */
const isGroupable = ({ object, kind }: ListedFault): boolean =>
  object !== undefined || kind === 'unsafe-payload';

/** A fault's message without what differs from object to object. A status or a port is part of the cause. */
const causeOf = ({ kind, message }: ListedFault): string =>
  kind === 'unsafe-payload'
    ? 'the payload is not a path inside the store'
    : message.replace(/\b[\da-f]{64,}\b/g, 'DIGEST').replace(/(?<=\b(?:has|have|than|after|of) )\d+\b/g, 'N');

const label = ({ severity }: ListedFault): string => paint(severity === 'error' ? 'red' : 'yellow', severity);
const describe = ({ object, message }: ListedFault): string =>
  `${object === undefined ? '' : `${object}: `}${message}`;

function* affectedLines(affected: readonly Affected[], most: number): Generator<string> {
  for (const { image, paths } of affected) {
    if (paths.length === 0) yield `    ${showText(image)}`;
    for (const path of paths.slice(0, most)) yield `    ${showText(image)}: ${path}`;
    if (paths.length > most)
      yield `    ${showText(image)}: and ${plural(paths.length - most, 'more path')}, which --json lists`;
  }
}

function* groupLines(group: readonly ListedFault[]): Generator<string> {
  if (group.length <= LISTED_IN_FULL) {
    for (const fault of group) {
      yield `${label(fault)}: ${describe(fault)}`;
      yield* affectedLines(fault.affected, PATHS_SHOWN);
    }
    return;
  }
  const first = group[0]!;
  const isUniform = group.every(({ message }) => message === first.message);
  const noun = first.object === undefined ? 'fault' : 'object';
  yield `${label(first)}: ${plural(group.length, noun)}: ${isUniform ? first.message : causeOf(first)}`;
  for (const fault of group.slice(0, EXAMPLES)) {
    yield `  ${(isUniform ? fault.object : undefined) ?? describe(fault)}`;
    yield* affectedLines(fault.affected, EXAMPLES);
  }
  yield `  and ${plural(group.length - EXAMPLES, `more ${noun}`)}, which --json lists`;
}

/** Faults with one cause come together, and many of them as a count with examples. */
export function* faultLines(faults: readonly ListedFault[]): Generator<string> {
  const byCause = new Map<string | ListedFault, ListedFault[]>();
  for (const fault of faults)
    upsert(byCause, isGroupable(fault) ? `${fault.severity} ${causeOf(fault)}` : fault, () => []).push(fault);
  const groups = [...byCause.values()];
  // A server can give each object a cause of its own. The rarest give way.
  const commonFirst = groups.filter((group) => isGroupable(group[0]!)).sort((a, b) => b.length - a.length);
  const hidden = new Set(commonFirst.slice(CAUSES_SHOWN));
  for (const group of groups) if (!hidden.has(group)) yield* groupLines(group);
  if (hidden.size > 0)
    yield `and ${plural(
      sum(hidden, ({ length }) => length),
      'more fault',
    )} with other causes, which --json lists`;
}

/** The last line of a verification: ok or failed, with a count. */
export function verdict(faults: readonly Fault[]): string {
  const errors = faults.filter(({ severity }) => severity === 'error').length;
  if (errors > 0) return `${paint('red', 'failed')}: ${plural(errors, 'fault')}`;
  return `${paint('green', 'ok')}${faults.length > 0 ? `, with ${plural(faults.length, 'warning')}` : ''}`;
}
