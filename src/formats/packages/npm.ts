// npm's packages: each directory in a node_modules that has a package.json. https://docs.npmjs.com/cli/configuring-npm/folders
import { toBytes } from '../../base/bytes.js';
import { parseJson } from '../../base/json.js';
import { DIRECTORY } from '../tree/metadata.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  directoriesNamed,
  rowOfType,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { compareSemantic } from './versions.js';

function databaseOf(tree: SortedTree, row: number, variant: string): Database[] {
  const place = tree.table.path(row);
  // A symlink leads to a workspace, or to where pnpm keeps the package, which is found there.
  const manifest = tree.table.type(row) === DIRECTORY ? rowOfType(tree, `${place}/package.json`) : undefined;
  if (manifest === undefined) return [];
  const read = (file: ReadFile): Package[] => {
    const document = parseJson(file(manifest), 'INVALID_CONFIG') as Record<string, unknown> | null;
    const { name, version, bin } = document ?? {};
    // Such a file only redirects an import, or serves a test.
    if (typeof name !== 'string' || typeof version !== 'string' || !name || !version) return [];
    const programs = typeof bin === 'string' ? [name] : bin instanceof Object ? Object.keys(bin) : [];
    const folder = variant.endsWith('/lib/node_modules') ? `${variant}/../../bin` : `${variant}/.bin`;
    const paths = programs.map(
      (program) => `${folder}/${toBytes(program.slice(program.lastIndexOf('/') + 1))}`,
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
