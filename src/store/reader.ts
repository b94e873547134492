// Opens stores, and reads a file's data from them.
import { closeSync, fstatSync } from 'node:fs';
import { algorithmOf } from '../base/algorithms.js';
import { asBytes, toBuffer } from '../base/bytes.js';
import { closing } from '../base/closing.js';
import { ComposefsError, errnoOf, invalidOption, ioError, sourceChanged } from '../base/errors.js';
import { show } from '../base/escape.js';
import { pathInStore } from '../formats/tree/object-name.js';
import type { Row } from '../formats/tree/row.js';
import { Folder } from '../system/files/folder.js';
import { readChunks } from '../system/streams/descriptors.js';
import { VerityHasher } from '../system/verity/hasher.js';

/** One store, or several that are searched in order. */
export type StorePaths = string | readonly string[];

export const openStore = (path: string): Folder => Folder.open(path, 'open the store');

export function openStores(paths: StorePaths = []): { stores: Folder[]; close: () => void } {
  const stores: Folder[] = [];
  const close = (): void => stores.forEach((store) => store.close());
  try {
    for (const path of [paths].flat()) stores.push(openStore(path));
  } catch (error) {
    close();
    throw error;
  }
  return { stores, close };
}

export async function withStores<T>(
  paths: StorePaths | undefined,
  work: (stores: Folder[]) => Promise<T>,
): Promise<T> {
  return closing(openStores(paths), (opened) => work(opened.stores));
}

/** A file's data. A wrong object is an error before its last chunk, and nothing outside a store is read. */
export function* fileData(
  stores: readonly Folder[],
  inode: Row,
  payload = inode.payload,
): Generator<Buffer, void, void> {
  if (!inode.isExternal) return yield toBuffer(inode.content ?? '');
  const { path, digest, size } = inode;
  const bad = (fault: string, file?: string): ComposefsError =>
    new ComposefsError('BAD_OBJECT', `${show(path)}: ${fault}`, { path: show(path), file });
  if (payload === undefined) throw bad('the image does not say where its data is');
  if (stores.length === 0) throw invalidOption(`${show(path)} has its data in a store: name it with --store`);
  const object = pathInStore(payload);
  if (object === undefined) throw bad(`its payload ${show(payload)} leaves the store`);

  for (const store of stores) {
    const name = store.nameOf(object);
    let fd: number | undefined;
    try {
      fd = store.openRegular(object);
      const actual = fstatSync(fd).size;
      if (actual !== size) throw bad(`its object ${name} has ${actual} bytes, and should have ${size}`, name);
      const hasher = digest === undefined ? undefined : new VerityHasher(algorithmOf(digest));
      let left = size;
      for (const chunk of readChunks(fd, size)) {
        hasher?.update(chunk);
        left -= chunk.length;
        if (left === 0 && hasher?.digest() !== digest)
          throw bad(`its object ${name} does not have the digest that the image records`, name);
        yield chunk;
      }
      if (left > 0) throw bad(`its object ${name} shrank while it was read`, name);
      return;
    } catch (error) {
      const errno = errnoOf(error);
      if (['NOT_REGULAR', 'ENOTDIR', 'ELOOP'].includes(errno))
        throw bad(`its object ${name} is not a regular file inside the store`, name);
      if (errno !== 'ENOENT') throw ioError('read', name, errno);
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }
  throw bad(`its object ${show(object)} is missing from the store`);
}

/** The data of a file in a source directory. It must be what it was when the directory was read. */
export function* dataInPlace(directory: Folder, file: Row): Generator<Buffer, void, void> {
  const path = asBytes(file.path.slice(1));
  try {
    yield* fileData([directory], file, path);
  } catch (error) {
    const hasChanged = error instanceof ComposefsError && error.code === 'BAD_OBJECT';
    throw hasChanged ? sourceChanged(directory.nameOf(path)) : error;
  }
}
