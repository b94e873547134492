// Python's packages, each with a .dist-info directory. https://packaging.python.org/specifications/recording-installed-packages/
import { childPath } from '../../base/bytes.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import {
  demand,
  directoriesNamed,
  rowOfType,
  textLines,
  type Database,
  type Package,
  type PackageManager,
  type ReadFile,
} from './database.js';
import { comparePython } from './versions.js';

/** The first field of a line of CSV. */
const firstField = (line: string): string =>
  line.startsWith('"') ? line.slice(1, line.lastIndexOf('",')).replaceAll('""', '"') : line.split(',', 1)[0]!;

function databaseOf(tree: SortedTree, row: number): Database[] {
  const [place, variant] = [tree.table.path(row), tree.table.path(tree.table.parent[row]!)];
  const [metadata, record] = ['METADATA', 'RECORD'].map((name) => rowOfType(tree, `${place}/${name}`));
  if (tree.of(row).length === 0) return [];
  const read = (file: ReadFile): Package[] => {
    demand(metadata !== undefined, 'it has no METADATA');
    // The headers end at the first blank line, and the description follows.
    const lines = textLines(file(metadata)).concat('');
    const headers = lines.slice(0, lines.indexOf(''));
    const [name, version] = [/^name:/i, /^version:/i].map((key) =>
      headers
        .find((line) => key.test(line))
        ?.replace(key, '')
        .trim(),
    );
    demand(name && version, 'its METADATA lacks the name or the version');
    const listed = record === undefined ? [] : textLines(file(record)).filter(Boolean).map(firstField);
    const paths = listed.map((path) => (path.startsWith('/') ? path : childPath(variant, path)));
    // Names that differ only in case or in their separators are one name.
    const normal = name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()).replace(/[-_.]+/g, '-');
    return [{ manager: 'python', name: normal, version, variant, paths, folder: place }];
  };
  return [{ place, files: [metadata ?? [], record ?? []].flat(), own: [], read }];
}

export const PYTHON: PackageManager = {
  name: 'python',
  isSystem: false,
  find: (tree) =>
    directoriesNamed(tree, (name) => name.endsWith('.dist-info')).flatMap((row) => databaseOf(tree, row)),
  compare: comparePython,
};
