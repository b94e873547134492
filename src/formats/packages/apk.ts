// The database of Alpine's apk: a paragraph for each package, with a letter and a colon before each value. See apk-package(5).
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  demand,
  paragraphsOf,
  rowOfType,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { APK_PLACES } from './places.js';
import { compareAlpine } from './versions.js';

function packageOf([lines, number]: [string[], number]): Package {
  const fields = new Map<string, string>();
  const paths = [];
  let directory = '';
  for (const [index, line] of lines.entries()) {
    demand(line[1] === ':', `line ${number + index} is not a field`);
    const value = line.slice(2);
    if (line[0] === 'F') paths.push((directory = value && `/${value}`) || '/');
    else if (line[0] === 'R') paths.push(`${directory}/${value}`);
    else fields.set(line[0]!, value);
  }
  const [name, version] = [fields.get('P'), fields.get('V')];
  demand(name && version, `the package at line ${number} lacks its name or its version`);
  return { manager: 'apk', name, version, variant: fields.get('A') ?? '', paths };
}

function databaseAt(tree: SortedTree, place: string): Database[] {
  const row = rowOfType(tree, `${place}/installed`);
  if (row === undefined) return [];
  const read = (file: ReadFile): Package[] => Array.from(paragraphsOf(file(row)), packageOf);
  return [{ place, files: [row], own: [place, '/etc/apk/world'], read }];
}

export const APK: PackageManager = {
  name: 'apk',
  isSystem: true,
  find: (tree) => APK_PLACES.flatMap((place) => databaseAt(tree, place)).slice(0, 1),
  compare: compareAlpine,
};
