// Adds the packages to a diff: which of them changed, which paths that explains, and which it does not.
import { posix } from 'node:path';
import { show, typedPath } from '../../base/escape.js';
import { sortedBy } from '../../base/lists.js';
import { forEach, mapped, type Steps } from '../../base/steps.js';
import { MANAGERS, type Manager, type Package } from '../../formats/packages/database.js';
import { PACKAGE_MANAGERS, type PackageList } from '../../formats/packages/inventory.js';
import { Owners } from '../../formats/packages/owners.js';
import { withoutVersion } from '../../formats/packages/python.js';
import { REGULAR, typeOf } from '../../formats/tree/metadata.js';
import { Row, rowAt } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { paced } from '../../system/process/pace.js';
import type { ReadSide } from '../contents/changes.js';
import { directoryOf, isOnlyTouched } from '../diff/policy.js';
import {
  PACKAGE_CHANGES,
  type Change,
  type DiffResult,
  type PackageChange,
  type PackageSummary,
} from '../diff/types.js';
import { changedPairs, changeOf, type PackagePair } from './pairs.js';
import { describeUnread, readInventory } from './read.js';

/** A side, with its packages if a pin has kept them. */
export interface PackageSide extends ReadSide {
  readInventory?: (() => Promise<PackageList | undefined>) | undefined;
  /** What to say if it has not, and its databases cannot be read either. */
  lackOfInventory?: string | undefined;
}

/** Python makes such a file from the source that a package has brought. */
const COMPILED = /\/__pycache__\/([^/.]+)\.[^/]+\.pyc$/;

const isOfSystem = ({ manager }: { manager: string }): boolean =>
  PACKAGE_MANAGERS[manager as Manager]?.isSystem ?? true;

const withLack = (inventory: PackageList, { lackOfInventory, reading }: PackageSide): PackageList =>
  lackOfInventory === undefined || reading.data.isHeld
    ? inventory
    : { ...inventory, faults: inventory.faults.map((fault) => ({ ...fault, reason: lackOfInventory })) };

/** A side that has its files' data goes first, so that the other can borrow what the two share. */
async function inventoriesOf(sides: PackageSide[]): Promise<PackageList[]> {
  const known = new Map<string | undefined, Buffer>();
  const found = new Map<PackageSide, PackageList>();
  for (const side of sides[0]!.reading.content.traits.hasData ? sides : sides.toReversed())
    found.set(side, (await side.readInventory?.()) ?? withLack(await readInventory(side, known), side));
  return sides.map((side) => found.get(side)!);
}

/** What one side cannot read must not seem to be added or removed, so it is left out of both. */
function withoutUnread(inventories: PackageList[]): PackageList[] {
  const unread = new Set(
    inventories.flatMap(({ faults }) =>
      faults.map((fault) => (isOfSystem(fault) ? fault.manager : withoutVersion(fault.place))),
    ),
  );
  return inventories.map((inventory) => ({
    ...inventory,
    packages: inventory.packages.filter(
      ({ manager, folder }) => !unread.has(manager) && !unread.has(withoutVersion(folder ?? '')),
    ),
  }));
}

/** The package that changed with a path, or else one that owns the path and stayed as it was. */
function ownerOf(change: Change, owners: Package[], changed: ReadonlySet<Package>): Package | undefined {
  const moved = owners.filter((one) => changed.has(one));
  // A system's package outweighs the claim of another manager's. Many packages share a directory, and none may alter it.
  const outweighs = (one: Package): boolean =>
    change.type === 'directory'
      ? change.kind === 'changed' && !isOnlyTouched(change)
      : !moved.some(({ manager }) => manager === one.manager);
  return (
    owners.find((one) => !changed.has(one) && isOfSystem(one) && outweighs(one)) ?? moved[0] ?? owners[0]
  );
}

/** Whether a file of a package that has only moved is not what it was in the old place. */
function differsAfterMove(path: string, [old, now]: PackagePair, trees: SortedTree[]): boolean {
  if (!old || isOfSystem(old) || old.version !== now!.version || COMPILED.test(path)) return false;
  const [before, after] = [posix.join(old.variant, posix.relative(now!.variant, path)), path].map(
    (at, side) => {
      const row = rowAt(trees[side]!, at);
      return row === undefined ? undefined : new Row(trees[side]!.table, row);
    },
  );
  return (
    typeOf(after!) === REGULAR &&
    (before?.digest !== after!.digest || before?.content !== after!.content || before?.mode !== after!.mode)
  );
}

function* assignPaths(
  changes: Change[],
  trees: SortedTree[],
  inventories: PackageList[],
  pairs: PackagePair[],
): Steps<Pick<PackageSummary, 'modified' | 'unowned'>> {
  const changed = new Set(pairs.flat().filter((one) => one !== undefined));
  const pairOf = new Map(pairs.map((pair) => [pair[1], pair]));
  const paths = yield* mapped(changes, ({ path }) => typedPath(path));
  const sources = paths.map((path) => path.replace(COMPILED, '/$1.py'));
  const wanted = sources.filter((source, index) => source !== paths[index]).concat(paths);
  const sides = [
    yield* Owners.of(trees[0]!, inventories[0]!, wanted),
    yield* Owners.of(trees[1]!, inventories[1]!, wanted),
  ];
  const managers = new Set<unknown>(Array.from(changed, ({ manager }) => manager));
  const modified: PackageSummary['modified'] = [];
  const unowned = new Set<string>();
  const touched = new Map<string, string>();

  yield* forEach(changes, (change, index) => {
    const { path, kind } = change;
    const present = kind === 'changed' ? sides.toReversed() : [sides[kind === 'added' ? 1 : 0]!];
    const ownerAt = (at: string): Package | undefined => {
      const [owners = [], former = []] = present.map((side) => side.packagesAt(at));
      // A package that has let go of a path does not explain what is there now.
      const counts = (one: Package): boolean =>
        owners.length > 0 || !changed.has(one) || isOnlyTouched(change);
      return ownerOf(change, owners.concat(former.filter(counts)), changed);
    };
    const direct = ownerAt(paths[index]!);
    const owner = direct ?? (sources[index] === paths[index] ? undefined : ownerAt(sources[index]!));
    const manager = owner ? undefined : present[0]!.managerAt(paths[index]!);
    const pair = direct && kind === 'added' && pairOf.get(direct);
    const isAltered = pair && differsAfterMove(paths[index]!, pair, trees);
    if (!isAltered && (owner ? changed.has(owner) : managers.has(manager))) {
      change.explainedBy = show(owner?.name ?? manager!);
      touched.set(directoryOf(path), change.explainedBy);
    } else if (isOnlyTouched(change)) return;
    else if (direct)
      modified.push({
        path,
        manager: direct.manager,
        package: show(direct.name),
        version: show(direct.version),
      });
    else unowned.add(path);
  });
  for (const change of changes.toReversed()) {
    const { path, kind } = change;
    const inside = touched.get(path);
    if (inside === undefined) continue;
    if (isOnlyTouched(change)) change.explainedBy ??= inside;
    // Not every database lists directories. One that comes or goes with a package's files is that package's.
    else if (kind !== 'changed' && unowned.delete(path)) {
      change.explainedBy = inside;
      touched.set(directoryOf(path), inside);
    }
  }
  return { modified, unowned: [...unowned] };
}

/** It adds nothing if neither tree has a package database. */
export async function addPackages(result: DiffResult, sides: [PackageSide, PackageSide]): Promise<void> {
  const { run } = sides[1].reading.request;
  const inventories = withoutUnread(await inventoriesOf(sides));
  const unread = inventories.flatMap(({ faults }, index) =>
    describeUnread(faults, sides[index]!.reading.source.name),
  );
  for (const message of unread) run.onWarning?.(message);
  if (unread.length === 0 && inventories.every(({ packages }) => packages.length === 0)) return;
  const pairs = changedPairs(inventories[0]!.packages, inventories[1]!.packages);
  const trees = sides.map(({ tree }) => tree);
  const { modified, unowned } = await paced(assignPaths(result.changes, trees, inventories, pairs), run);
  const keyOf = ({ kind, manager, name, variant }: PackageChange): string =>
    [PACKAGE_CHANGES.indexOf(kind), MANAGERS.indexOf(manager), name, variant].join('\0');
  // Any path may belong to a database of the system that could not be read.
  const knowsOwners =
    inventories.some(({ packages }) => packages.length > 0) &&
    !inventories.some(({ faults }) => faults.some(isOfSystem));
  result.packages = {
    changes: sortedBy(pairs.map(changeOf), keyOf),
    modified,
    unowned: knowsOwners ? unowned : [],
    unread,
  };
}
