// What a fresh checkout, or another builder, would not reproduce, each with the narrowest remedy.
import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { toBuffer, toBytes } from '../../../base/bytes.js';
import { orNothing } from '../../../base/errors.js';
import { shellWord, show } from '../../../base/escape.js';
import { mapped, type Steps } from '../../../base/steps.js';
import { DAY } from '../../../base/time.js';
import type { ImageOptions } from '../../../formats/options/image-options.js';
import { profileOf } from '../../../formats/options/profiles.js';
import { somePaths } from '../../../formats/tree/cautions.js';
import { DIRECTORY, normalMode, SYMLINK, xattrValue } from '../../../formats/tree/metadata.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { Table } from '../../../formats/tree/table.js';
import { realPath } from '../../../system/files/filesystem.js';
import type { Risk } from '../source.js';

/** False if there is nothing to warn of. */
type Warning = Risk | false;

/** `next` is what would change the mtimes. */
function mtimeRisk(table: Table, options: ImageOptions, next: string): Warning {
  const { useEpoch, timestamp, clampMtime } = options;
  const isFree = (_: number, row: number): boolean => table.seconds(row) !== clampMtime;
  return (
    !useEpoch &&
    !profileOf(options).dropsTimes &&
    timestamp === undefined &&
    table.secondsLow.subarray(0, table.count).some(isFree) && {
      cause: 'mtime',
      message: `the digest depends on mtimes, which ${next} changes; --use-epoch or --timestamp removes them`,
      option: '--use-epoch',
    }
  );
}

/** Warns if the builder owns every entry. Where there are other owners, they are meant, and forcing does harm. */
function ownerRisk(table: Table, options: ImageOptions): Warning {
  const { allRoot, forceUid, forceGid, uidOffset = 0, gidOffset = 0 } = options;
  const areMine = (id: 'uid' | 'gid', mine = NaN): boolean =>
    table.where((row) => table[id][row] !== mine).length === 0;
  const uid = forceUid === undefined && areMine('uid', process.geteuid && process.geteuid() + uidOffset);
  const gid = forceGid === undefined && areMine('gid', process.getegid && process.getegid() + gidOffset);
  const [what, flag] =
    uid && gid ? ['uid and gid', '--all-root'] : uid ? ['uid', '--force-uid=0'] : ['gid', '--force-gid=0'];
  return (
    !allRoot &&
    (uid || gid) && {
      cause: 'owner',
      message: `the digest depends on the builder's ${what}; ${flag} removes that`,
      option: flag,
    }
  );
}

const labelRisk = (table: Table): Warning =>
  table.where((row) => xattrValue(table.xattrsOf(row), 'security.selinux') !== undefined).length > 0 && {
    cause: 'xattr',
    message:
      'the digest depends on SELinux labels, which differ between machines; --exclude-xattr=security.selinux removes them',
    option: '--exclude-xattr=security.selinux',
  };

function gitFileRisk(table: Table): Warning {
  const rows = table.where((row) => table.nameLength[row] === 4 && table.name(row) === '.git');
  const flag =
    rows.length > 1
      ? "--exclude-regex='(^|/)\\.git$'"
      : `--exclude-path=${shellWord(show(table.path(rows[0] ?? 0)))}`;
  return (
    rows.length > 0 && {
      cause: 'git',
      message: `the digest depends on ${somePaths(table, rows)}, which every commit and clone changes; ${flag} leaves that out`,
      option: flag,
    }
  );
}

function isInCheckout(path: string): boolean {
  return existsSync(join(path, '.git')) || (dirname(path) !== path && isInCheckout(dirname(path)));
}

const outsideGit = (table: Table, rows: number[]): number[] =>
  rows.filter((row) => !table.path(row).includes('/.git/'));

function emptyDirectoryRisk(tree: SortedTree, source: string): Warning {
  const { table } = tree;
  const bare = table.where((row) => row > 0 && table.type(row) === DIRECTORY && tree.of(row).length === 0);
  // One that an exclusion has emptied is in a checkout all the same.
  const rows = outsideGit(table, bare).filter(
    (row) => orNothing(() => readdirSync(toBuffer(toBytes(source) + table.path(row))))?.length === 0,
  );
  return (
    rows.length > 0 && {
      cause: 'empty-directory',
      message: `git keeps no empty directory, so a fresh checkout lacks ${somePaths(table, rows)}; put a file in each, or make them before the check`,
    }
  );
}

function umaskRisk(table: Table): Warning {
  const isOdd = (row: number, type = table.type(row)): boolean =>
    type !== SYMLINK && (table.mode[row]! & 0o777) !== normalMode(table.mode[row]!, type === DIRECTORY);
  // The umask shows in the root too. Where it does not, the modes are meant.
  return (
    isOdd(0) && {
      cause: 'mode',
      message:
        'the digest depends on the umask, because git keeps only whether a file may be run; --normalize-modes removes that',
    }
  );
}

/** What the digest of the directory `source` depends on by accident. */
export function* fragileInputs(source: string, tree: SortedTree, options: ImageOptions): Steps<Risk[]> {
  const { table } = tree;
  const checks: (() => Warning)[] = [
    () => mtimeRisk(table, options, 'a fresh checkout'),
    () => ownerRisk(table, options),
    () => !profileOf(options).isForBootc && !options.fileContexts && labelRisk(table),
    () => gitFileRisk(table),
  ];
  if (isInCheckout(realPath(source)))
    checks.push(
      () => emptyDirectoryRisk(tree, source),
      () => umaskRisk(table),
    );
  const risks = yield* mapped(checks, (check) => check(), 1);
  return risks.filter((risk) => risk !== false);
}

/** Whether a rebuild of any source would change its mtimes. If its maker has fixed them, they are old and the same. */
export function timeRisksOf(table: Table, options: ImageOptions): Risk[] {
  const rows = table.where(() => true);
  const seconds = rows.map((row) => table.seconds(row));
  const newest = seconds.reduce((a, b) => Math.max(a, b));
  const isOfBuild =
    newest > Date.now() / 1000 - DAY ||
    seconds.some((one, row) => one === newest && table.nanoseconds[rows[row]!] !== 0) ||
    seconds.some((one) => one < newest && one > newest - DAY);
  const risk = isOfBuild && newest !== options.clampMtime && mtimeRisk(table, options, 'a rebuild');
  return risk ? [risk] : [];
}
