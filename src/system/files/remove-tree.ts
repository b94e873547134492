// Removes a directory with all that it holds.
import { chmodSync, readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import { errnoOf, orNothing } from '../../base/errors.js';
import type { Folder } from './folder.js';

/** Removes a file or a whole directory, however deep, following no symlink. `''` empties the folder. */
export function removeTree(folder: Folder, top: string): void {
  const pending = [top];
  const directories: string[] = [];
  for (let path = pending.pop(); path !== undefined; path = pending.pop()) {
    try {
      unlinkSync(folder.at(path));
      continue;
    } catch (error) {
      if (errnoOf(error) === 'ENOENT') continue;
      if (errnoOf(error) !== 'EISDIR') throw error;
    }
    const prefix = path === '' ? '' : `${path}/`;
    if (path !== '') directories.push(path);
    // With no final dot, this needs no right to search the directory.
    if (path !== '') orNothing(() => chmodSync(folder.at(prefix), 0o700));
    const names = orNothing(() => readdirSync(folder.at(`${prefix}.`), 'latin1'), ['ENOENT']) ?? [];
    for (const name of names) pending.push(prefix + name);
  }
  for (const path of directories.reverse()) orNothing(() => rmdirSync(folder.at(path)), ['ENOENT']);
  folder.forget();
}
