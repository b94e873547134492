// Finds the packages that a path of a tree belongs to.
import { upsert } from '../../base/lists.js';
import { forEach, type Steps } from '../../base/steps.js';
import { rowAt } from '../tree/row.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import type { Manager, Package } from './database.js';
import type { PackageList } from './inventory.js';

const SLASH = 0x2f;

/** A number for the last name of a path. It costs far less than cutting that name out. */
function hashOfName(path: string): number {
  let hash = 0;
  for (let at = path.length - 1; at >= 0 && path.charCodeAt(at) !== SLASH; at--)
    hash = (hash * 33 + path.charCodeAt(at)) & 0xffffff;
  return hash;
}

/** The claims of a tree's packages on some of its rows. */
export class Owners {
  private readonly listed = new Map<number, Package[]>();
  private readonly folders = new Map<number, Package>();
  private readonly bookkeeping = new Map<number, Manager>();
  private readonly directories = new Map<string, number | undefined>();

  private constructor(private readonly tree: SortedTree) {}

  /** It can answer only for the paths in `wanted`, since a tree's packages claim far more than a diff asks about. */
  static *of(
    tree: SortedTree,
    { packages, bookkeeping }: PackageList,
    wanted: readonly string[],
  ): Steps<Owners> {
    const [owners, names] = [new Owners(tree), new Set(wanted.map(hashOfName))];
    const claim = (owner: Package): void => {
      const folder = owner.folder === undefined ? undefined : owners.rowOf(owner.folder);
      if (folder !== undefined) owners.folders.set(folder, owner);
      for (const path of owner.paths) {
        const row = names.has(hashOfName(path)) ? owners.rowOf(path) : undefined;
        if (row !== undefined) upsert(owners.listed, row, () => []).push(owner);
      }
    };
    yield* forEach(packages, claim, 32);
    for (const { manager, path } of bookkeeping) {
      const row = owners.rowOf(path);
      if (row !== undefined) owners.bookkeeping.set(row, manager);
    }
    return owners;
  }

  /** The packages that list the path, and the one whose folder it lies in. */
  packagesAt(path: string): Package[] {
    const row = this.rowOf(path) ?? 0;
    return (this.listed.get(row) ?? []).concat(this.nearest(this.folders, row) ?? []);
  }

  /** The package manager that writes the path for itself, if any does. */
  managerAt(path: string): Manager | undefined {
    return this.nearest(this.bookkeeping, this.rowOf(path) ?? 0);
  }

  private nearest<Value>(values: ReadonlyMap<number, Value>, row: number): Value | undefined {
    while (row > 0 && !values.has(row)) row = this.tree.table.parent[row]!;
    return values.get(row);
  }

  /** A package may say /bin/ls where /bin is a symlink. A symlink at the end of the path is the package's own. */
  private rowOf(path: string): number | undefined {
    const slash = path.lastIndexOf('/');
    const above = path.slice(0, slash);
    if (!this.directories.has(above)) this.directories.set(above, rowAt(this.tree, above, true));
    const directory = this.directories.get(above);
    return directory === undefined ? undefined : this.tree.find(directory, path.slice(slash + 1));
  }
}
