// Resolves the hardlinks of a dump, once all its lines are read.
import { quote } from '../../base/escape.js';
import { forEach, type Steps } from '../../base/steps.js';
import type { SortedTree } from '../tree/sorted-tree.js';
import { DIRECTORY } from '../tree/metadata.js';
import { dumpError, PAYLOAD_FIELD } from './line.js';

/** The `primary` of a link whose target is still a path, in its data. */
export const UNRESOLVED = -1;
const BEING_RESOLVED = -2;

/** Points each link at its primary name. A target may come later in the dump, or be a link itself. */
export function resolveLinks(
  tree: SortedTree,
  links: readonly number[],
  findDirectory: (path: string) => number | undefined,
): Steps {
  const { table } = tree;
  const follow = (link: number): number => {
    const target = table.data(link)!;
    const [, directory = '', name = ''] = /^(.*\/)?([^/]+)\/*$/s.exec(target.replace(/\/+/g, '/')) ?? [];
    const parent = findDirectory(directory);
    const row = name === '' ? 0 : parent === undefined ? undefined : tree.find(parent, name);
    const fault =
      row === undefined
        ? 'is not in the dump'
        : table.type(row) === DIRECTORY
          ? 'is a directory'
          : table.primary[row] === BEING_RESOLVED
            ? 'leads back to the link'
            : undefined;
    if (fault)
      throw dumpError(table.line[link]!, PAYLOAD_FIELD, `the hardlink's target ${quote(target)} ${fault}`);
    return row!;
  };

  return forEach(links, (row) => {
    const chain = [];
    for (; table.primary[row] === UNRESOLVED; row = follow(row)) {
      table.primary[row] = BEING_RESOLVED;
      chain.push(row);
    }
    for (const link of chain) table.primary[link] = table.primary[row]!;
  });
}
