import { asBytes, childPath, type Bytes } from '../base/bytes.js';
import { ComposefsError } from '../base/errors.js';
import { DIRECTORY, typeOf } from '../tree/inode.js';
import { MAX_DEPTH, MAX_ENTRIES, TOO_DEEP, TOO_MANY } from '../tree/limits.js';
import { imageError } from './image-bytes.js';
import type { ImageReader, StoredEntry, StoredInode } from './reader.js';

export interface Located {
  path: Bytes;
  inode: StoredInode;
}

export interface StoredDirectory extends Located {
  parentNid: number;
  /** `.` and `..`, if it has them. */
  dots: StoredEntry[];
  children: (Located & { entry: StoredEntry })[];
}

export interface TraverseOptions {
  /** The root by default. */
  start?: Located;
  /** Only these names of the first directory. */
  only?: ReadonlySet<Bytes>;
  /** With this, what is damaged is reported and left out, and the rest is still read. */
  onFault?: (error: ComposefsError) => void;
}

/** Every directory, breadth first: the order in which formats 0 and 1 number their inodes. */
export function* traverse(
  reader: ImageReader,
  { start, only, onFault }: TraverseOptions = {},
): Generator<StoredDirectory> {
  const top = start ?? { path: asBytes('/'), inode: reader.root() };
  const queue = [{ ...top, parentNid: top.inode.nid, depth: 0 }];
  const reached = new Set([top.inode.nid]);
  let count = 0;
  const report = (error: unknown): void => {
    if (!onFault || !(error instanceof ComposefsError) || error.code !== 'INVALID_IMAGE') throw error;
    onFault(error);
  };

  for (const { path, inode, parentNid, depth } of queue) {
    const directory: StoredDirectory = { path, inode, parentNid, dots: [], children: [] };
    let entries: StoredEntry[] = [];
    try {
      entries =
        depth === 0 && only
          ? [...only].sort().flatMap((name) => reader.find(inode, name, path) ?? [])
          : reader.entries(inode, path);
    } catch (error) {
      report(error);
    }
    for (const entry of entries) {
      if (entry.name === '.' || entry.name === '..') {
        directory.dots.push(entry);
        continue;
      }
      const below = childPath(path, entry.name);
      // The stubs are not entries of the tree.
      if (++count > MAX_ENTRIES + 256) throw imageError(TOO_MANY, entry.offset, below);
      try {
        if (depth >= MAX_DEPTH) throw imageError(TOO_DEEP, entry.offset, below);
        const child = reader.inode(entry.nid, below);
        if (typeOf(child.record) === DIRECTORY) {
          if (reached.has(entry.nid)) throw imageError('a directory is reached twice', entry.offset, below);
          reached.add(entry.nid);
          queue.push({ path: below, inode: child, parentNid: inode.nid, depth: depth + 1 });
        }
        directory.children.push({ path: below, inode: child, entry });
      } catch (error) {
        report(error);
      }
    }
    yield directory;
  }
}
