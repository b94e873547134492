// What composefs-info prints, as lines of bytes.
import { statSync } from 'node:fs';
import { toBuffer, toBytes, type Bytes } from '../base/bytes.js';
import { errnoOf, invalidOption, ioError } from '../base/errors.js';
import { show, showText } from '../base/escape.js';
import type { RunOptions } from '../base/run.js';
import { addPayloads } from '../dump/printer.js';
import { listedTree } from '../erofs/read-tree.js';
import { traverse } from '../erofs/traverse.js';
import { Folder } from '../platform/folder.js';
import { withImage } from '../sources/image-file.js';
import type { Directory } from '../tree/inode.js';

export interface InfoOptions extends RunOptions {
  /** Keep only these entries of the root. */
  filters: readonly string[];
}

export function readListed(image: string, options: InfoOptions): Promise<Directory> {
  const slashed = options.filters.find((name) => name.includes('/'));
  if (slashed !== undefined)
    throw invalidOption(`--filter takes one name in the root, without a slash, not "${showText(slashed)}"`);
  const only = options.filters.length > 0 ? new Set<Bytes>(options.filters.map(toBytes)) : undefined;
  return withImage(image, { ...options, isPartial: only !== undefined }, (reader) =>
    listedTree(reader, traverse(reader, { only })),
  );
}

export async function payloadsOf(images: readonly string[], options: InfoOptions): Promise<string[]> {
  const payloads = new Set<string>();
  for (const image of images) addPayloads(await readListed(image, options), payloads);
  return [...payloads].sort();
}

/** Like the C tool, it asks only whether the name exists. `verify` does more. */
export function missingFrom(basedir: string, payloads: readonly string[]): string[] {
  Folder.openToSearch(basedir).close();
  return payloads.filter((payload) => {
    const path = `${toBytes(basedir)}/${payload.replace(/^\/+/, '')}`;
    try {
      return payload.includes('\0') || !statSync(toBuffer(path), { throwIfNoEntry: false });
    } catch (error) {
      if (errnoOf(error) === 'EACCES') throw ioError('look up', show(path), 'EACCES');
      return true;
    }
  });
}
