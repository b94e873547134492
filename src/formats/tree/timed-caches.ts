// Finds, by their names alone, the caches that are valid only while other files keep their mtimes.
import type { ImageOptions } from '../options/image-options.js';
import type { RuleName } from '../options/normalize-rules.js';
import { rulesOf } from '../options/rules.js';
import type { SortedTree } from './sorted-tree.js';
import type { Table } from './table.js';

const KINDS = [
  { rule: 'pyc', directory: '__pycache__', files: /\.pyc$/ },
  { rule: 'fontconfig', directory: 'fontconfig', files: /\.cache-\d+$/ },
] as const;

/** The rows of such files, with the rule that keeps them valid. Every build with a time option asks, so it is quick. */
export function timedCachesIn(tree: SortedTree): { rule: RuleName; rows: number[] }[] {
  const { table, starts } = tree;
  const { nameLength, nameAt, pool, count } = table;
  return KINDS.map(({ rule, directory, files }) => {
    const rows = [];
    const [length, first] = [directory.length, directory.charCodeAt(0)];
    for (let row = 0; (row = nameLength.indexOf(length, row + 1)) > 0 && row < count;) {
      if (starts[row] === starts[row + 1] || pool.data[nameAt[row]!] !== first) continue;
      if (table.name(row) !== directory) continue;
      for (const file of tree.of(row)) if (files.test(table.name(file))) rows.push(file);
    }
    return { rule, rows };
  }).filter(({ rows }) => rows.length > 0);
}

/** The rules, with commas between, that a time option needs besides the options given if it is to do no harm. */
export function rulesForNewTimes(trees: SortedTree[], options: ImageOptions): string {
  const rules = new Set(trees.flatMap(timedCachesIn).map(({ rule }) => rule));
  return [...rules].filter((rule) => !rulesOf(options).includes(rule)).join();
}

/** An application's archives of Java classes, which name each jar with its mtime. The JDK's own go by sizes. */
export function classArchivesIn(table: Table): number[] {
  const { nameAt, nameLength, pool, count } = table;
  const suffix = Buffer.from('.jsa').readUInt32BE();
  const rows = [];
  for (let row = 1; row < count; row++)
    if (nameLength[row]! > 4 && pool.view.getUint32(nameAt[row]! + nameLength[row]! - 4) === suffix)
      rows.push(row);
  return rows.filter((row) => !/\/(server|client)\/classes\w*\.jsa$/.test(table.path(row)));
}
