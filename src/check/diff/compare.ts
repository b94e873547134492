// Compares two images entry by entry, and explains why their digests differ.
import { invalidOption } from '../../base/errors.js';
import { plural, show, showText } from '../../base/escape.js';
import type { Steps } from '../../base/steps.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { entryOf, type Entry } from '../../formats/tree/entry.js';
import { hashesIn } from '../../formats/tree/hashes.js';
import { INLINE_THRESHOLD } from '../../formats/tree/limits.js';
import { REGULAR, typeName, typeOf } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { rulesForNewTimes } from '../../formats/tree/timed-caches.js';
import { agreementOf, sharedEntries } from './agreement.js';
import { attribute } from './attribution.js';
import { summarise } from './causes.js';
import { cannotCompare, fieldChanges, lacksOneDigest, QuickComparison } from './fields.js';
import { LinkComparison } from './links.js';
import { forEachPair, NONE } from './pairs.js';
import { isPrivate } from './private.js';
import { privilegesGained } from './privileges.js';
import {
  DIFF_FIELDS,
  PRIVILEGES,
  type Change,
  type ComparedSide,
  type DiffField,
  type DiffResult,
  type DiffSide,
  type FieldChange,
  type Privilege,
  type Reason,
} from './types.js';

export interface CompareOptions extends Pick<ImageOptions, 'hardlinks' | 'profile' | 'normalize'> {
  /** Fields to leave out. `xattr:NAME` leaves out one xattr. */
  ignore?: readonly string[] | undefined;
  /** Show the contents of files that others may not read. */
  showPrivate?: boolean | undefined;
}

/** Checks the names of the fields to ignore, and gives the test for a change of one of them. */
export function ignoredFields(ignore: readonly string[] = []): (change: FieldChange) => boolean {
  const fields = new Set(
    ignore.map((field) => (field === 'xattrs' ? 'xattr' : field === 'hardlink' ? 'hardlinks' : field)),
  );
  for (const field of fields) {
    if (!DIFF_FIELDS.some((known) => known === field) && !field.startsWith('xattr:')) {
      throw invalidOption(
        `cannot ignore "${showText(field)}"; the fields are ${DIFF_FIELDS.join(', ')} and xattr:NAME`,
      );
    }
  }
  return ({ field, name }) => fields.has(field) || fields.has(`${field}:${name}`);
}

function hashReason(a: ComparedSide, b: ComparedSide, uncompared: number): Reason {
  const [left, right] = [a, b].map(({ tree }) => hashesIn(tree.table).join(' and '));
  const files = plural(uncompared, 'file');
  return {
    reason: 'hash',
    message: `the files' digests are ${left} in one and ${right} in the other, so ${files} could be compared by size only; --hash sets it for a directory or an archive`,
  };
}

const publicSide = ({ digest, hash, formatVersion }: DiffSide): DiffSide => ({ digest, hash, formatVersion });

/** A short secret could be guessed from its digest. */
function shownEntry(row: Row, isHidden: boolean): Entry {
  const entry = entryOf(row);
  return isHidden && row.size <= INLINE_THRESHOLD
    ? { ...entry, payload: undefined, digest: undefined }
    : entry;
}

function bytesIn({ table }: SortedTree): number {
  let bytes = 0;
  for (let row = 0; row < table.count; row++)
    if (table.primary[row] === row && table.type(row) === REGULAR) bytes += table.size[row]!;
  return bytes;
}

/** The changes from `a` to `b`, their causes, and any other reason for the digests to differ. */
export function* compare(a: ComparedSide, b: ComparedSide, options: CompareOptions): Steps<DiffResult> {
  const isIgnored = ignoredFields(options.ignore);
  const [tableA, tableB] = [a.tree.table, b.tree.table];
  const links = yield* LinkComparison.of(a.tree, b.tree);
  const quick = new QuickComparison(tableA, tableB);
  const changes: Change[] = [];
  const counts = { common: 0, uncompared: 0, undigested: 0, ignored: 0, bytes: 0 };
  const privileges: Privilege[] = [];
  const isHidden = (side: ComparedSide, { index }: Row): boolean =>
    !options.showPrivate && isPrivate(side, index);
  const countData = (row: Row): unknown =>
    (counts.bytes += !row.isLink && typeOf(row) === REGULAR ? row.size : 0);

  const compareRows = (before: Row, after: Row): void => {
    const hides = isHidden(a, before) || isHidden(b, after);
    const all = fieldChanges(before, after, hides).concat(links.change(before, after) ?? []);
    const has = (...some: DiffField[]): boolean => all.some(({ field }) => some.includes(field));
    if (has('type', 'mode', 'owner', 'device', 'xattr')) privileges.push(...privilegesGained(after, before));
    if (has('type', 'content')) countData(after);
    const fields = all.filter((field) => !isIgnored(field));
    counts.ignored += all.length - fields.length;
    if (cannotCompare(before, after)) counts.uncompared++;
    if (lacksOneDigest(before, after)) counts.undigested++;
    if (fields.length === 0) return;
    const change: Change = { path: show(after.path), kind: 'changed', type: typeName(after), fields };
    if (has('type')) change.entry = shownEntry(after, hides);
    if (hides) change.private = true;
    changes.push(change);
  };
  const noteLone = (side: ComparedSide, row: Row): void => {
    const change: Change = {
      path: show(row.path),
      kind: side === b ? 'added' : 'removed',
      type: typeName(row),
      fields: [],
    };
    if (side === b) {
      change.entry = shownEntry(row, isHidden(side, row));
      privileges.push(...privilegesGained(row, undefined));
      countData(row);
    }
    if (isHidden(side, row)) change.private = true;
    changes.push(change);
  };
  yield* forEachPair(a.tree, b.tree, (left, right) => {
    if (left === NONE) return noteLone(b, new Row(tableB, right));
    if (right === NONE) return noteLone(a, new Row(tableA, left));
    counts.common++;
    const inodeA = tableA.primary[left]!;
    const inodeB = tableB.primary[right]!;
    if (links.concerns(inodeA, inodeB) || !quick.areEqual(inodeA, inodeB))
      compareRows(new Row(tableA, left), new Row(tableB, right));
  });

  yield* attribute(changes, { a: a.trace, b: b.trace });

  const reasons: Reason[] = [];
  if (a.formatVersion !== b.formatVersion) {
    reasons.push({
      reason: 'format-version',
      message: `the format versions are ${a.formatVersion} and ${b.formatVersion}; --format-version sets it, and by default a whiteout raises it`,
    });
  }
  if (counts.uncompared > 0) reasons.push(hashReason(a, b, counts.uncompared));
  if (counts.undigested > 0)
    reasons.push({
      reason: 'hash',
      message: `one side has no digest for ${plural(counts.undigested, 'file')}, as when ostree deploys without fs-verity, so ostree's checksums were compared`,
    });
  const primary = links.reason();
  if (primary && a.digest !== b.digest && !isIgnored({ field: 'hardlinks', before: null, after: null }))
    reasons.push(primary);
  if (a.digest !== b.digest && !primary && changes.length + reasons.length + counts.ignored === 0) {
    reasons.push({
      reason: 'encoding',
      message:
        'the same tree is written in different bytes; "cfs verify" shows where an image is not canonical',
    });
  }

  const unlinked = links.sideWithout && { a, b }[links.sideWithout];
  const hardlinksWouldHelp = !options.hardlinks && !options.profile && unlinked?.dropsHardlinks === true;
  const causes =
    changes.length === 0
      ? []
      : yield* summarise(changes, {
          commonPaths: counts.common,
          hardlinksWouldHelp,
          timeRules: rulesForNewTimes([a.tree, b.tree], options),
          mayNormalize: !a.lacksData && !b.lacksData,
          isSharedBelow: sharedEntries(a.tree, b.tree),
          agreement: yield* agreementOf(a.tree, b.tree),
        });
  return {
    same: changes.length + reasons.length === 0,
    a: publicSide(a),
    b: publicSide(b),
    causes,
    contents: [],
    changes,
    reasons,
    privileges: PRIVILEGES.flatMap((kind) => privileges.filter(({ gain }) => gain === kind)),
    size: { a: bytesIn(a.tree), b: bytesIn(b.tree), changed: counts.bytes },
  };
}
