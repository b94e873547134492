// Python's packages, each with a .dist-info or an older .egg-info directory.
// https://packaging.python.org/specifications/recording-installed-packages/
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

const INFO = /\.(dist|egg)-info$/;

/** Python also ends a line at a carriage return alone. */
const linesOf = (data: Buffer): string[] => textLines(data).flatMap((line) => line.split('\r'));

/** The first field of a line of CSV. */
const firstField = (line: string): string =>
  line.startsWith('"')
    ? line.slice(1).replaceAll('""', '\0').split('"', 1)[0]!.replaceAll('\0', '"')
    : line.split(',', 1)[0]!;

/** Names that differ only in case or in their separators are one name. */
const normalName = (name: string): string =>
  name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()).replace(/[-_.]+/g, '-');

/** A package's path without what differs between its versions. Only that of a Python package has any such part. */
export function withoutVersion(path: string): string {
  const start = path.lastIndexOf('/') + 1;
  return INFO.test(path) ? path.slice(0, start) + normalName(path.slice(start).split(/-\d/, 1)[0]!) : path;
}

function databaseOf(tree: SortedTree, row: number): Database[] {
  const [place, variant] = [tree.table.path(row), tree.table.path(tree.table.parent[row]!)];
  const isEgg = place.endsWith('.egg-info');
  const names = isEgg ? ['PKG-INFO', 'installed-files.txt'] : ['METADATA', 'RECORD'];
  const [metadata, record] = names.map((name) => rowOfType(tree, `${place}/${name}`));
  // Some packages ship such a directory for the licence alone.
  if ((metadata ?? record) === undefined) return [];
  const read = (file: ReadFile): Package[] => {
    demand(metadata !== undefined, `it has no ${names[0]!}`);
    // The headers end at the first blank line, and the description follows.
    const lines = linesOf(file(metadata));
    const headers = lines.slice(0, lines.concat('').indexOf(''));
    const [name, version] = [/^name:/i, /^version:/i].map((key) =>
      headers
        .find((line) => key.test(line))
        ?.replace(key, '')
        .trim(),
    );
    demand(name && version, `its ${names[0]!} lacks the name or the version`);
    const mayBeCut = headers.length === lines.length && /^version:/i.test(lines.at(-1)!);
    demand(!mayBeCut || place.endsWith(`-${version}.dist-info`), `its ${names[0]!} is cut short`);
    const listed = record === undefined ? [] : linesOf(file(record)).filter(Boolean);
    const paths = (isEgg ? listed : listed.map(firstField)).map((path) =>
      path.startsWith('/') ? path : childPath(isEgg ? place : variant, path),
    );
    return [{ manager: 'python', name: normalName(name), version, variant, paths, folder: place }];
  };
  return [{ place, files: [metadata ?? [], record ?? []].flat(), own: [], read }];
}

export const PYTHON: PackageManager = {
  name: 'python',
  isSystem: false,
  find: (tree) => directoriesNamed(tree, (name) => INFO.test(name)).flatMap((row) => databaseOf(tree, row)),
  compare: comparePython,
};
