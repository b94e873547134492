// npm's packages: each directory in a node_modules that has a package.json. https://docs.npmjs.com/cli/configuring-npm/folders
import { toBytes } from '../../base/bytes.js';
import { MAX_JSON_SIZE, parseJson } from '../../base/json.js';
import { DIRECTORY } from '../tree/metadata.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  demand,
  directoriesNamed,
  rowOfType,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { compareSemantic } from './versions.js';

/** A node_modules deep inside a package, such as in its tests, came with that package. A dot marks a store like pnpm's. */
const SHIPPED = /\/node_modules\/(@[^/]+\/[^/]+|[^.@/][^/]*)(\/(?!node_modules\/)[^/]+)+\/node_modules$/;

function databaseOf(tree: SortedTree, row: number, variant: string): Database[] {
  const place = tree.table.path(row);
  // A symlink leads to a workspace, or to where pnpm keeps the package, which is found there.
  const manifest = tree.table.type(row) === DIRECTORY ? rowOfType(tree, `${place}/package.json`) : undefined;
  if (manifest === undefined) return [];
  const read = (file: ReadFile): Package[] => {
    const data = file(manifest);
    demand(data.length <= MAX_JSON_SIZE, 'its package.json is too large');
    const document = parseJson(data, 'INVALID_CONFIG') as Record<string, unknown> | null;
    const { name, version, bin } = document ?? {};
    // Such a file only redirects an import, or serves a test.
    if (typeof name !== 'string' || typeof version !== 'string' || !name || !version) return [];
    const programs: unknown[] =
      typeof bin === 'string'
        ? [name]
        : Array.isArray(bin)
          ? bin
          : bin instanceof Object
            ? Object.keys(bin)
            : [];
    // The programs of a global package lie in its prefix.
    const folders = variant.endsWith('/lib/node_modules') ? ['.bin', '../../bin'] : ['.bin'];
    const paths = programs
      .filter((program) => typeof program === 'string')
      .flatMap((program) =>
        folders.map((folder) => `${variant}/${folder}/${toBytes(program.split('/').at(-1)!)}`),
      );
    // The directory of a scope comes and goes with its packages.
    paths.push(variant, `${variant}/.bin`, place.slice(0, place.lastIndexOf('/')));
    return [
      { manager: 'npm', name: toBytes(name), version: toBytes(version), variant, paths, folder: place },
    ];
  };
  return [{ place, files: [manifest], own: [`${variant}/.package-lock.json`], read }];
}

function databasesIn(tree: SortedTree, modules: number): Database[] {
  const { table } = tree;
  const variant = table.path(modules);
  if (SHIPPED.test(variant)) return [];
  return [...tree.of(modules)]
    .flatMap((row) => (table.name(row).startsWith('@') ? [...tree.of(row)] : row))
    .flatMap((row) => (table.name(row).startsWith('.') ? [] : databaseOf(tree, row, variant)));
}

export const NPM: PackageManager = {
  name: 'npm',
  isSystem: false,
  find: (tree) =>
    directoriesNamed(tree, (name) => name === 'node_modules').flatMap((row) => databasesIn(tree, row)),
  compare: compareSemantic,
};
