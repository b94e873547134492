// dpkg's database, and the directory status.d that distroless images have in its place. See deb822(5) and dpkg-query(1).
import { upsert } from '../../base/lists.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  childrenAt,
  demand,
  paragraphsOf,
  rowOfType,
  textLines,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { DPKG_PLACES } from './places.js';
import { compareDebian } from './versions.js';

/** In these states, a package has none of its programs in the tree. */
const ABSENT = / (not-installed|config-files)$/;

/** Without their paths. A package that is absent has no version. */
function* packagesIn(data: Buffer): Generator<Package> {
  for (const [lines, number] of paragraphsOf(data)) {
    const fields = new Map<string, string>();
    lines.forEach((line, index) => {
      if (line[0] === ' ' || line[0] === '\t') return;
      const colon = line.indexOf(':');
      demand(colon > 0, `line ${number + index} is not a field`);
      const field = line.slice(0, colon).toLowerCase();
      demand(!fields.has(field), `line ${number + index} repeats a field`);
      fields.set(field, line.slice(colon + 1).trim());
    });
    const name = fields.get('package');
    const version = ABSENT.test(fields.get('status') ?? '') ? '' : fields.get('version') || undefined;
    demand(name && version !== undefined, `the package at line ${number} lacks its name or its version`);
    yield { manager: 'dpkg', name, version, variant: fields.get('architecture') ?? '', paths: [] };
  }
}

/** By path: where dpkg-divert(1) has sent the file of every package but one. */
function diversionsIn(data: Buffer): Map<string, { to: string; except: string }> {
  const lines = textLines(data);
  const diversions = new Map<string, { to: string; except: string }>();
  for (let at = 0; at + 2 < lines.length; at += 3)
    diversions.set(lines[at]!, { to: lines[at + 1]!, except: lines[at + 2]! });
  return diversions;
}

function databaseAt(tree: SortedTree, place: string): Database[] {
  const [status, diverted] = ['status', 'diversions'].map((name) => rowOfType(tree, `${place}/${name}`));
  const distroless = new Map(childrenAt(tree, `${place}/status.d`));
  if (status === undefined && distroless.size === 0) return [];
  // dpkg notes each step here, and merges them into the status when it ends.
  const journal = childrenAt(tree, `${place}/updates`).flatMap(([name, row]) =>
    /^\d+$/.test(name) ? row : [],
  );
  const info = new Map<string, string[]>();
  const lists = new Map<string, number>();
  for (const [name, row] of childrenAt(tree, `${place}/info`)) {
    const stem = name.slice(0, name.lastIndexOf('.'));
    // The scripts come with the package. The list is dpkg's, which rewrites it when another package takes a path over.
    if (name.endsWith('.list')) lists.set(stem, row);
    else upsert(info, stem, () => []).push(`${place}/info/${name}`);
  }
  const statuses = [status ?? [], journal].flat();

  const read = (file: ReadFile): Package[] => {
    const packages = new Map<string, Package>();
    const keep = (one: Package): unknown => packages.set(`${one.name}:${one.variant}`, one);
    for (const [name, row] of distroless) {
      if (name.endsWith('.md5sums')) continue;
      const sums = distroless.get(`${name}.md5sums`);
      const listed = sums === undefined ? [] : textLines(file(sums)).filter(Boolean);
      const paths = listed.map((line) => line.replace(/^\w+ [ *]?(\.?\/)?/, '/'));
      paths.push(`${place}/status.d/${name}`, `${place}/status.d/${name}.md5sums`);
      for (const one of packagesIn(file(row))) keep({ ...one, paths });
    }
    const diversions = diverted === undefined ? undefined : diversionsIn(file(diverted));
    for (const row of statuses) {
      for (const one of packagesIn(file(row))) {
        const stem = lists.has(`${one.name}:${one.variant}`) ? `${one.name}:${one.variant}` : one.name;
        const listed = lists.has(stem) ? textLines(file(lists.get(stem)!)).filter(Boolean) : [];
        const paths = listed.map((path) => {
          const diversion = diversions?.get(path);
          return diversion && diversion.except !== one.name ? diversion.to : path;
        });
        keep({ ...one, paths: paths.concat(info.get(stem) ?? []) });
      }
    }
    return [...packages.values()].filter(({ version }) => version !== '');
  };
  const files = [statuses, diverted ?? [], [...distroless.values()], [...lists.values()]].flat();
  return [{ place, files, own: [place], read }];
}

export const DPKG: PackageManager = {
  name: 'dpkg',
  isSystem: true,
  find: (tree) => DPKG_PLACES.flatMap((place) => databaseAt(tree, place)).slice(0, 1),
  compare: compareDebian,
};
