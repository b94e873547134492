// The database of Alpine's apk: a paragraph for each package, with a letter and a colon before each value. See apk-package(5).
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  childrenAt,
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
    else {
      demand(line[0] !== 'P' || !fields.has('P'), `line ${number + index} repeats a field`);
      fields.set(line[0]!, value.trim());
    }
  }
  const [name, version] = [fields.get('P'), fields.get('V')];
  demand(name && version, `the package at line ${number} lacks its name or its version`);
  return { manager: 'apk', name, version, variant: fields.get('A') ?? '', paths };
}

function databaseAt(tree: SortedTree, place: string): Database[] {
  const row = rowOfType(tree, `${place}/installed`);
  if (childrenAt(tree, place).every(([name]) => name === 'lock')) return [];
  const read = (file: ReadFile): Package[] => {
    demand(row !== undefined, 'it has no file named installed');
    const data = file(row);
    const packages = Array.from(paragraphsOf(data), packageOf);
    const isWhole = packages.length === 0 || /\n\r?\n$/.test(data.subarray(-3).toString());
    demand(isWhole, 'it ends in the middle of a package');
    return packages;
  };
  return [{ place, files: [row ?? []].flat(), own: ['/etc/apk/world'], read }];
}

export const APK: PackageManager = {
  name: 'apk',
  isSystem: true,
  find: (tree) => APK_PLACES.flatMap((place) => databaseAt(tree, place)).slice(0, 1),
  compare: compareAlpine,
};
