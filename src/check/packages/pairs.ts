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
  ({ variant, version }) => `${variant}\0${version}`,
  ({ variant }) => variant,
  ({ version }) => version,
  () => '',
];

export function changedPairs(before: Package[], after: Package[]): PackagePair[] {
  const pairs: PackagePair[] = [];
  for (const likeness of LIKENESSES) {
    const keyOf = (one: Package): string => `${one.manager}\0${one.name}\0${likeness(one)}`;
    const waiting = new Map<string, Package[]>();
    for (const old of before) upsert(waiting, keyOf(old), () => []).push(old);
    after = after.filter((now) => {
      const old = waiting.get(keyOf(now))?.pop();
      if (old && (old.version !== now.version || old.variant !== now.variant)) pairs.push([old, now]);
      return !old;
    });
    before = [...waiting.values()].flat();
  }
  return pairs.concat(
    before.map((old) => [old, undefined]),
    after.map((now) => [undefined, now]),
  );
}

export function changeOf([before, after]: PackagePair): PackageChange {
  const { manager, name, variant } = (after ?? before)!;
  const order = before && after && PACKAGE_MANAGERS[manager].compare(before.version, after.version);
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
