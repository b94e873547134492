// Finds what differs inside two files. Archives hand their members back here.
import { components } from '../../base/bytes.js';
import { upsert } from '../../base/lists.js';
import {
  COMPRESSION,
  CONTENTS,
  fromRoot,
  isNotUnderstood,
  MEMBER_ORDER,
  type Aspect,
  type FileFormat,
  type Finding,
  type OpenFile,
  type Part,
} from './format.js';
import { checkCount } from './look.js';
import { formatOf, startOf } from './table.js';

/** Fewer members than a rule takes, because each costs some kilobytes here. */
const MAX_COMPARED = 100_000;

const ADDED: Aspect = { id: 'member-added', what: 'the list of members' };
const REMOVED: Aspect = { id: 'member-removed', what: 'the list of members' };

/** The part as a file of its own. Its path is the one in the archive. */
export async function memberOf({ look }: OpenFile, { name, stored, unpack }: Part): Promise<OpenFile> {
  return { path: fromRoot(name), data: (await unpack?.()) ?? stored!, look };
}

export const within = ({ name }: Part, findings: Finding[]): Finding[] =>
  name === '' ? findings : findings.map((one) => ({ ...one, members: [name, ...(one.members ?? [])] }));

/** A path may occur several times, even as `a` and `./a`, and the last one wins. So the key says which this is. */
function byKey(parts: Part[]): Map<string, Part> {
  const seen = new Map<string, { count: number }>();
  const keyOf = ({ name }: Part): string =>
    `${upsert(seen, name && `/${components(name).join('/')}`, () => ({ count: 0 })).count++} ${name}`;
  return new Map(parts.map((part) => [keyOf(part), part]));
}

function valuesOf({ fields }: Part): Map<Aspect, string> {
  const values = new Map<Aspect, string>();
  for (const [aspect, value] of fields)
    values.set(aspect, `${values.get(aspect) ?? ''}${String(value).length}:${value}`);
  return values;
}

function differingFields(a: Part, b: Part): Finding[] {
  const [before, after] = [valuesOf(a), valuesOf(b)];
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((aspect) => before.get(aspect) !== after.get(aspect))
    .map((aspect) => ({ aspect }));
}

/** Leaves out what follows from the differences in the data. Noise there never hides what may be a real change. */
function withoutDerived(findings: Finding[], inData: Finding[]): Finding[] {
  const isReal = inData.some(({ aspect }) => !aspect.isNoise);
  return findings.filter(
    ({ aspect }) => !(inData.length > 0 && aspect.isDerived && (isReal || aspect.isNoise)),
  );
}

async function compareData(a: OpenFile, b: OpenFile, partA: Part, partB: Part): Promise<Finding[]> {
  try {
    const [before, after] = [await memberOf(a, partA), await memberOf(b, partB)];
    return before.data.equals(after.data) ? [] : (await compareInside(before, after)).findings;
  } catch (error) {
    if (!isNotUnderstood(error)) throw error;
    return [{ aspect: CONTENTS }];
  }
}

async function compareParts(a: OpenFile, b: OpenFile, format: FileFormat): Promise<Finding[]> {
  const partsOf = async (file: OpenFile): Promise<Map<string, Part>> => {
    const parts = await format.parts!(file);
    checkCount(parts.length, MAX_COMPARED, 'members');
    return byKey(parts);
  };
  const [before, after] = [await partsOf(a), await partsOf(b)];
  const [findings, ofFile]: [Finding[][], Finding[]] = [[], []];
  const inData: Finding[][] = [];
  for (const [key, part] of before) {
    await a.look.pause();
    const other = after.get(key);
    const fields = other ? differingFields(part, other) : [];
    const isStoredAlike = part.stored && other?.stored ? part.stored.equals(other.stored) : true;
    // The same bytes may mean something else under another method of compression.
    const mayDiffer = !isStoredAlike || (part.unpack && fields.some(({ aspect }) => aspect.isDerived));
    const inner = !other
      ? [{ aspect: REMOVED, detail: 'removed' }]
      : mayDiffer
        ? await compareData(a, b, part, other)
        : [];
    if (!isStoredAlike && !fields.some(({ aspect }) => aspect === COMPRESSION))
      fields.push({ aspect: COMPRESSION });
    inData.push(inner);
    if (other && part.name === '' && !part.stored) ofFile.push(...fields);
    else findings.push(within(part, [...withoutDerived(fields, inner), ...inner]));
  }
  for (const [key, part] of after) {
    if (before.has(key)) continue;
    findings.push(within(part, [{ aspect: ADDED, detail: 'added' }]));
    inData.push(findings.at(-1)!);
  }
  const orderOf = (parts: Map<string, Part>, others: Map<string, Part>): string =>
    [...parts.keys()].filter((key) => others.has(key)).join('\0');
  if (orderOf(before, after) !== orderOf(after, before)) ofFile.push({ aspect: MEMBER_ORDER });
  return [...withoutDerived(ofFile, inData.flat()), ...findings.flat()];
}

/** The format of two files that differ, and at least one finding. It throws `PastLimit` rather than guess. */
export function compareInside(
  a: OpenFile,
  b: OpenFile,
): Promise<{ format: FileFormat; findings: Finding[] }> {
  const format = formatOf(startOf(a), startOf(b));
  return a.look.deeper(async () => {
    let findings: Finding[] = [];
    try {
      if (format.compare) findings = await format.compare(a, b);
      else if (format.parts) findings = await compareParts(a, b, format);
    } catch (error) {
      if (!isNotUnderstood(error)) throw error;
    }
    return { format, findings: findings.length > 0 ? findings : [{ aspect: format.varies ?? CONTENTS }] };
  });
}
