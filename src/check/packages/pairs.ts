// Pairs the packages of two trees, and says how each pair differs.
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import type { Package } from '../../formats/packages/database.js';
import { PACKAGE_MANAGERS } from '../../formats/packages/inventory.js';
import type { PackageChange } from '../diff/types.js';

/** A package that is not the same on both sides. One side may lack it. */
export type PackagePair = [before: Package | undefined, after: Package | undefined];

/** A tree may hold several packages of one name. Those that agree in most are paired first. */
const LIKENESSES: ((one: Package) => string)[] = [
  ({ variant, version, folder }) => `${variant}\0${version}\0${folder}`,
  ({ variant, version, folder }) => folder ?? `${variant}\0${version}`,
  ({ variant, version }) => `${variant}\0${version}`,
  ({ variant }) => variant,
  ({ version }) => version,
  () => '',
];

const compareVersions = (a: Package, b: Package): number =>
  PACKAGE_MANAGERS[a.manager].compare(a.version, b.version);

const emptyGroup = (): [before: Package[], after: Package[]] => [[], []];

/** Of several that are alike, such as kernels, the newest is paired with the newest. */
export function changedPairs(before: Package[], after: Package[]): PackagePair[] {
  const pairs: PackagePair[] = [];
  for (const likeness of LIKENESSES) {
    const keyOf = (one: Package): string => `${one.manager}\0${one.name}\0${likeness(one)}`;
    const groups = new Map<string, [Package[], Package[]]>();
    for (const old of before) upsert(groups, keyOf(old), emptyGroup)[0].push(old);
    for (const now of after) upsert(groups, keyOf(now), emptyGroup)[1].push(now);
    for (const group of groups.values()) {
      const [olds, nows] = group.map((side) => side.sort(compareVersions)) as typeof group;
      while (olds.length > 0 && nows.length > 0) {
        const [old, now] = [olds.pop()!, nows.pop()!];
        if (old.version !== now.version || old.variant !== now.variant) pairs.push([old, now]);
      }
    }
    before = [...groups.values()].flatMap(([olds]) => olds);
    after = [...groups.values()].flatMap(([, nows]) => nows);
  }
  return pairs.concat(
    before.map((old) => [old, undefined]),
    after.map((now) => [undefined, now]),
  );
}

export function changeOf([before, after]: PackagePair): PackageChange {
  const { manager, name, variant } = (after ?? before)!;
  const order = before && after && compareVersions(before, after);
  const paired = order === 0 ? 'replaced' : order! < 0 ? 'upgraded' : 'downgraded';
  return {
    kind: !before ? 'added' : !after ? 'removed' : paired,
    manager,
    name: show(name),
    before: before ? show(before.version) : null,
    after: after ? show(after.version) : null,
    variant: show(variant),
    ...(before && before.variant !== variant && { variantBefore: show(before.variant) }),
  };
}
