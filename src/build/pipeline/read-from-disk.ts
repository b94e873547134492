// Reads what is at one path of this machine, of any type, so that it can be added to a Tree.
import { lstatSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { toBytes } from '../../base/bytes.js';
import { attempt, invalidOption } from '../../base/errors.js';
import { withoutWarnings } from '../../base/run.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { EditableTree } from '../../formats/tree/tree.js';
import { directorySource } from '../sources/directory/source.js';
import { readInto } from './read-into-tree.js';
import type { PlanRequest } from './read.js';

/** Gives the tree that was read, and as `top` the row of `from` in it. The caller grafts that onto `target`. */
export async function readFromDisk(
  target: EditableTree,
  from: string,
  request: PlanRequest,
  store: string | undefined,
): Promise<{ tree: SortedTree; top: number }> {
  const place = resolve(from);
  const isDirectory = attempt('read', place, () => lstatSync(place)).isDirectory();
  // Anything else is read as the one entry of its directory.
  const others = `^/(?!${basename(place).replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')}$)`;
  const narrowed = {
    ...request,
    image: { ...request.image, excludeRegexes: [others] },
    run: withoutWarnings(request.run),
  };
  const source = directorySource(isDirectory ? place : `${dirname(place)}/`);
  const tree = await (await readInto(target, source, isDirectory ? request : narrowed, store)).tree();
  const top = isDirectory ? 0 : tree.find(0, toBytes(basename(place)));
  if (top === undefined) throw invalidOption('the options leave out what was to be added');
  return { tree, top };
}
