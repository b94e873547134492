// Finds what in one file will differ in the next build, and private keys. Archives hand their members back here.
import { memberOf, within } from './compare.js';
import { isNotUnderstood, type FileFormat, type Finding, type OpenFile, type Part } from './format.js';
import { formatOf, startOf } from './table.js';
import { hasPrivateKey, PRIVATE_KEY } from './text.js';

/** A file that is older than the build came with a package. It is searched only for keys, and only up to this size. */
export const MAX_KEY_FILE = 64 << 10;
/** zip keeps local time, and does not say of which zone. */
const ZONES = 14 * 3600;
/** 1980-02-02. Tools that fix the members' times take 0, or a day early in 1980. */
const LAST_FIXED = 318_297_600;

/** What is not understood shows nothing. */
async function orNone<T>(find: () => T[] | Promise<T[]>): Promise<T[]> {
  try {
    return await find();
  } catch (error) {
    if (!isNotUnderstood(error)) throw error;
    return [];
  }
}

/** The first of a member's times, which is its mtime. */
const mtimeOf = ({ name, fields }: Part): number =>
  name === '' ? NaN : Number(fields.find(([{ isTime }]) => isTime)?.[1]);

/** `newest` is the latest mtime in the archive. */
async function foreseeInPart(file: OpenFile, part: Part, newest: number): Promise<Finding[]> {
  const recent = part.fields.filter(
    ([{ isTime }, value]) => isTime && file.look.build.isRecent(Number(value), ZONES),
  );
  const own = [...new Set(recent.map(([aspect]) => aspect))].map((aspect) => ({ aspect }));
  const mtime = mtimeOf(part);
  // A time that was fixed or clamped does not say that the member is old.
  const mayBeFixed = mtime <= LAST_FIXED || mtime === newest;
  const isNew = Number.isNaN(mtime) ? file.isNew : own.length > 0 || (mayBeFixed ? undefined : false);
  const inner = async (): Promise<Finding[]> =>
    (await foreseeInside({ ...(await memberOf(file, part)), isNew })).findings;
  const size = part.stored?.length ?? 0;
  const isWorthIt = size > 0 && (isNew !== false || size <= MAX_KEY_FILE);
  return within(part, isWorthIt ? [...own, ...(await orNone(inner))] : own);
}

/** It throws `PastLimit` if the file is past one. */
export function foreseeInside(file: OpenFile): Promise<{ format: FileFormat; findings: Finding[] }> {
  const format = formatOf(startOf(file));
  const find = async (): Promise<Finding[]> => {
    if (format.varies) return [{ aspect: format.varies }];
    if (file.isNew === false) return hasPrivateKey(file.data) ? [{ aspect: PRIVATE_KEY }] : [];
    const parts = (await format.parts?.(file)) ?? [];
    const findings = [format.foresee?.(file) ?? []];
    // The members of a Debian package share one time, which is when that package was built.
    const dated = parts.some(({ name }) => name === 'debian-binary') ? [] : parts;
    const newest = dated.reduce((latest, part) => Math.max(latest, mtimeOf(part) || 0), 0);
    for (const part of parts) findings.push(await foreseeInPart(file, part, newest));
    return findings.flat();
  };
  return file.look.deeper(async () => ({ format, findings: await orNone(find) }));
}
