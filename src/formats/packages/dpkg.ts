// dpkg's database, and the directory status.d that distroless images have in its place. See deb822(5) and dpkg-query(1).
import { show } from '../../base/escape.js';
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

/** What may lie in status.d beside a package's own status. */
const CONTROL_FILE =
  /\.(md5sums|list|conffiles|(pre|post)(inst|rm)|config|templates|triggers|shlibs|symbols)$/;

/** In these states, a package has none of its programs in the tree. */
const ABSENT = / (not-installed|config-files)$/i;

/** A package without its paths, and whether it takes the place of every other architecture of its name. */
type Stanza = [one: Package, isAlone: boolean];

/** A package that is absent has no version. */
function* stanzasIn(data: Buffer): Generator<Stanza> {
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
    const [name, state = '', variant = ''] = ['package', 'status', 'architecture'].map((key) =>
      fields.get(key),
    );
    const version = ABSENT.test(state) ? '' : (fields.get('version') ?? '');
    demand(
      name && (version || ABSENT.test(state) || state.endsWith(' half-installed')),
      `the package at line ${number} lacks its name or its version`,
    );
    const isAlone = version !== '' && fields.get('multi-arch')?.toLowerCase() !== 'same';
    yield [{ manager: 'dpkg', name, version, variant, paths: [] }, isAlone];
  }
}

/** dpkg-divert(1) has sent a file elsewhere for every package but the one that asked for it. */
function diversionsIn(data: Buffer): { from: string; to: string; by: string }[] {
  const lines = textLines(data);
  return lines.flatMap((by, at) => (at % 3 === 2 ? { from: lines[at - 2]!, to: lines[at - 1]!, by } : []));
}

/** The two trees of a diff share the data of most lists, so each is split once. */
const split = new WeakMap<Buffer, string[]>();
const linesIn = (data: Buffer): string[] => upsert(split, data, () => textLines(data).filter(Boolean));

function databaseAt(tree: SortedTree, place: string): Database[] {
  const [status, diverted] = ['status', 'diversions'].map((name) => rowOfType(tree, `${place}/${name}`));
  const distroless = new Map(childrenAt(tree, `${place}/status.d`));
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
  if (status === undefined && distroless.size + lists.size === 0) return [];
  const statuses = [status ?? [], journal].flat();

  const read = (file: ReadFile): Package[] => {
    demand(status !== undefined || distroless.size > 0, 'it has no status file');
    const diversions = diverted === undefined ? [] : diversionsIn(file(diverted));
    const byPath = new Map(diversions.map((diversion) => [diversion.from, diversion]));
    const lengths = new Set(diversions.map(({ from }) => from.length));
    const linesAt = (row: number | undefined): string[] => (row === undefined ? [] : linesIn(file(row)));
    const unclaimed = new Set(lists.keys());
    const packages = new Map<string, Package[]>();
    const keep = ([one, isAlone]: Stanza, more: string[] = []): void => {
      const stem = lists.has(`${one.name}:${one.variant}`) ? `${one.name}:${one.variant}` : one.name;
      unclaimed.delete(stem);
      const listed = linesAt(lists.get(stem)).map((path) => {
        const diversion = lengths.has(path.length) ? byPath.get(path) : undefined;
        return diversion && diversion.by !== one.name ? diversion.to : path;
      });
      // A diverted file moves when the package that diverts it comes or goes.
      const moved = diversions.filter(({ by }) => by === one.name).map(({ to }) => to);
      const others = isAlone ? [] : (packages.get(one.name) ?? []);
      packages.set(one.name, [
        ...others.filter(({ variant }) => variant !== one.variant),
        { ...one, paths: listed.concat(info.get(stem) ?? [], more, moved) },
      ]);
    };
    for (const [name, row] of distroless) {
      if (CONTROL_FILE.test(name)) continue;
      const paths = linesAt(distroless.get(`${name}.md5sums`)).map((line) =>
        line.replace(/^\w+ [ *]?(\.?\/)?/, '/'),
      );
      paths.push(`${place}/status.d/${name}`, `${place}/status.d/${name}.md5sums`);
      const stanzas = [...stanzasIn(file(row))];
      demand(stanzas.length > 0, `status.d/${show(name)} is empty`);
      for (const stanza of stanzas) keep(stanza, paths);
    }
    for (const row of statuses) for (const stanza of stanzasIn(file(row))) keep(stanza);
    // dpkg sorts the status by name, so one that has lost its end leaves the lists of the last names over.
    const last = [...packages.keys()].sort().at(-1) ?? '';
    const lost = distroless.size > 0 ? undefined : [...unclaimed].find((stem) => stem.split(':')[0]! >= last);
    demand(lost === undefined, `its status is cut short: it lacks ${show(lost ?? '')}`);
    return [...packages.values()].flat().filter(({ version }) => version !== '');
  };
  const files = [statuses, diverted ?? [], [...distroless.values()], [...lists.values()]].flat();
  return [{ place, files, own: [], read }];
}

export const DPKG: PackageManager = {
  name: 'dpkg',
  isSystem: true,
  find: (tree) => DPKG_PLACES.flatMap((place) => databaseAt(tree, place)).slice(0, 1),
  compare: compareDebian,
};
