// The text of what a reviewer looks for first in a diff: packages, new privileges, and the policy's verdict.
import { plural } from '../../base/escape.js';
import {
  PACKAGE_CHANGES,
  PRIVILEGES,
  type AddedAndRemoved,
  type DiffResult,
  type PackageChange,
  type PackageSummary,
  type Privilege,
} from '../../check/diff/types.js';
import { indent, table } from '../terminal/format.js';
import { paint } from '../terminal/output.js';
import { someOf } from './contents.js';

/** A wrong umask makes every path writable by all. Of the other privileges, every gain is listed. */
const MAX_WRITABLE = 100;
const PATHS_NAMED = 5;

/** Such as "Packages: 1 added, 12 upgraded". */
export function packageHeading({ changes, unread }: PackageSummary): string {
  const counts = PACKAGE_CHANGES.flatMap((kind) => {
    const { length } = changes.filter((change) => change.kind === kind);
    return length > 0 ? plural(length, kind, kind) : [];
  });
  const known = counts.join(', ') || (unread.length > 0 ? 'no change is known' : 'none changed');
  return `Packages: ${known}${unread.length > 0 ? '; not all could be read' : ''}`;
}

/** For each change, what tells its package from others, if the name alone does not. */
export function whichPackages(changes: PackageChange[]): string[] {
  const counts = new Map<string, number>();
  for (const { name } of changes) counts.set(name, (counts.get(name) ?? 0) + 1);
  return changes.map(({ manager, name, variant, variantBefore }) => {
    if (variantBefore !== undefined) return `${manager}, ${variantBefore} -> ${variant}`;
    return variant.startsWith('/') || counts.get(name)! > 1 ? `${manager}, ${variant}` : '';
  });
}

export function packageLines(summary: PackageSummary): string[] {
  const which = whichPackages(summary.changes);
  const rows = summary.changes.map(({ kind, name, before, after }, index) => {
    const versions = [...new Set([before ?? [], after ?? []].flat())].join(' -> ');
    return [kind, name, which[index] ? `${versions} (${which[index]})` : versions];
  });
  return [packageHeading(summary), ...indent(table(rows)), ''];
}

export const describePrivilege = ({ type, mode, owner, isNew, detail }: Privilege): string =>
  [detail ?? [], `${isNew ? 'new ' : ''}${type.replace('-', ' ')}`, `mode ${mode}`, `owner ${owner}`]
    .flat()
    .join(', ');

export function* privilegeLines(privileges: Privilege[], all: boolean): Generator<string> {
  if (privileges.length === 0) return;
  let writable = 0;
  const shown = privileges.filter(
    ({ gain }) => all || gain !== 'world-writable' || ++writable <= MAX_WRITABLE,
  );
  yield paint('red', 'New privileges:');
  yield* indent(table(shown.map((one) => [one.gain, `${one.path} (${describePrivilege(one)})`])));
  if (writable > MAX_WRITABLE)
    yield `  ... and ${plural(writable - MAX_WRITABLE, 'more world-writable path')}; --all lists them`;
  yield '';
}

/** Such as "Platforms: added linux/riscv64". There is no line if nothing changed. */
export function addedAndRemovedLines(what: string, changes: AddedAndRemoved | undefined): string[] {
  const parts = Object.entries<string[]>({ ...changes }).flatMap(([kind, some]) =>
    some.length > 0 ? `${kind} ${some.join(' ')}` : [],
  );
  return parts.length > 0 ? [`${what}: ${parts.join('; ')}`] : [];
}

/** How two pins differ in what they were asked for. */
export const settingLines = ({ optionChanges, sourceChanges }: DiffResult): string[] => [
  ...addedAndRemovedLines('Options', optionChanges),
  ...addedAndRemovedLines('Source', sourceChanges),
];

const named = (paths: string[]): string => someOf(paths.slice(0, PATHS_NAMED), paths.length);

/** What `--allow-path` and `--deny` make of a diff. */
export function* verdictLines({ policy, a, b, reasons, optionChanges }: DiffResult): Generator<string> {
  if (!policy) return;
  const { ok, outside, denied } = policy;
  for (const gain of PRIVILEGES) {
    const paths = denied.flatMap((one) => (one.gain === gain ? one.path : []));
    if (paths.length > 0) yield `${paint('red', 'denied')}: --deny ${gain} fails for ${named(paths)}`;
  }
  if (outside.length > 0) yield `${paint('red', 'not allowed')}: no --allow-path covers ${named(outside)}`;
  if (reasons.length > 0)
    yield `${paint('red', 'not allowed')}: the images also differ in a way that belongs to no path`;
  if (optionChanges)
    yield `${paint('red', 'not allowed')}: the options differ, and one may hide later changes`;
  if (ok && a.digest !== b.digest)
    yield `${paint('green', 'allowed')}: the digest has moved to ${b.digest}, and every difference lies in an allowed path`;
}
