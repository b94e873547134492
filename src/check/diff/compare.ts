// Compares two images entry by entry, and explains why their digests differ.
import { invalidOption } from '../../base/errors.js';
import { plural, show, showText } from '../../base/escape.js';
import type { Steps } from '../../base/steps.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { hashesIn } from '../../formats/tree/hashes.js';
import { typeName } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import { rulesForNewTimes } from '../../formats/tree/timed-caches.js';
import { agreementOf, sharedEntries } from './agreement.js';
import { attribute } from './attribution.js';
import { summarise } from './causes.js';
import { cannotCompare, fieldChanges, lacksOneDigest, QuickComparison } from './fields.js';
import { LinkComparison } from './links.js';
import { forEachPair, NONE } from './pairs.js';
import {
  DIFF_FIELDS,
  type Change,
  type ComparedSide,
  type DiffResult,
  type DiffSide,
  type FieldChange,
  type Reason,
} from './types.js';

export interface CompareOptions extends Pick<ImageOptions, 'hardlinks' | 'profile' | 'normalize'> {
  /** Fields to leave out. `xattr:NAME` leaves out one xattr. */
  ignore?: readonly string[] | undefined;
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

/** The changes from `a` to `b`, their causes, and any other reason for the digests to differ. */
export function* compare(a: ComparedSide, b: ComparedSide, options: CompareOptions): Steps<DiffResult> {
  const isIgnored = ignoredFields(options.ignore);
  const [tableA, tableB] = [a.tree.table, b.tree.table];
  const links = yield* LinkComparison.of(a.tree, b.tree);
  const quick = new QuickComparison(tableA, tableB);
  const changes: Change[] = [];
  const counts = { common: 0, uncompared: 0, undigested: 0, ignored: 0 };

  const compareRows = (before: Row, after: Row): void => {
    const all = fieldChanges(before, after).concat(links.change(before, after) ?? []);
    const fields = all.filter((field) => !isIgnored(field));
    counts.ignored += all.length - fields.length;
    if (cannotCompare(before, after)) counts.uncompared++;
    if (lacksOneDigest(before, after)) counts.undigested++;
    if (fields.length > 0)
      changes.push({ path: show(after.path), kind: 'changed', type: typeName(after), fields });
  };
  yield* forEachPair(a.tree, b.tree, (left, right) => {
    if (left === NONE || right === NONE) {
      const only = left === NONE ? new Row(tableB, right) : new Row(tableA, left);
      const kind = left === NONE ? 'added' : 'removed';
      changes.push({ path: show(only.path), kind, type: typeName(only), fields: [] });
      return;
    }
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
  };
}
