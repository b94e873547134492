// pacman's database: a directory for each package, whose files have sections such as %NAME%. See alpm-db(7).
import { show } from '../../base/escape.js';
import { DIRECTORY } from '../tree/metadata.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  childrenAt,
  demand,
  paragraphsOf,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { PACMAN_PLACES } from './places.js';
import { compareArch } from './versions.js';

const sectionsOf = (data: Buffer): Map<string, string[]> =>
  new Map(Array.from(paragraphsOf(data), ([lines]) => [lines[0]!, lines.slice(1)]));

function databaseAt(tree: SortedTree, place: string): Database[] {
  const entries = childrenAt(tree, `${place}/local`).flatMap(([name, row]) => {
    if (tree.table.type(row) !== DIRECTORY) return [];
    return { entry: name, facts: tree.find(row, 'desc'), list: tree.find(row, 'files') };
  });
  if (entries.length === 0) return [];
  const read = (file: ReadFile): Package[] =>
    entries.map(({ entry, facts, list }) => {
      const sections = facts === undefined ? undefined : sectionsOf(file(facts));
      const [name, version, variant] = ['%NAME%', '%VERSION%', '%ARCH%'].map(
        (key) => sections?.get(key)?.[0],
      );
      demand(name && version && variant, `${show(entry)} lacks its name, its version or its architecture`);
      demand(entry === `${name}-${version}`, `${show(entry)} describes another package`);
      const listed = list === undefined ? undefined : sectionsOf(file(list)).get('%FILES%');
      const paths = (listed ?? []).map((path) => `/${path.replace(/\/$/, '')}`);
      // These come with the package. The rest is pacman's, which notes there when it installed it.
      for (const part of ['changelog', 'install', 'mtree']) paths.push(`${place}/local/${entry}/${part}`);
      return { manager: 'pacman', name, version, variant, paths };
    });
  const files = entries.flatMap(({ facts, list }) => [facts ?? [], list ?? []].flat());
  return [{ place, files, own: [], read }];
}

export const PACMAN: PackageManager = {
  name: 'pacman',
  isSystem: true,
  find: (tree) => PACMAN_PLACES.flatMap((place) => databaseAt(tree, place)).slice(0, 1),
  compare: compareArch,
};
