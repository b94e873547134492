// Which objects a set of images uses.
import { posix } from 'node:path';
import type { Bytes } from '../base/bytes.js';
import { show } from '../base/escape.js';
import { upsert } from '../base/lists.js';
import type { RunOptions } from '../base/run.js';
import { builtTree } from '../erofs/read-tree.js';
import { withImage } from '../sources/image-file.js';
import { isExternal, type Directory, type Inode } from '../tree/inode.js';
import { objectPath, pathInStore } from '../tree/object-name.js';
import { forEachInode, walk } from '../tree/walk.js';

export interface ImageTree {
  image: string;
  root: Directory;
}

export interface Affected {
  image: string;
  paths: string[];
}

/** Fails on the first image that cannot be read. */
export async function readImageTrees(images: readonly string[], options: RunOptions): Promise<ImageTree[]> {
  const trees = [];
  for (const image of images)
    trees.push({ image, root: await withImage(image, options, (reader) => builtTree(reader)) });
  return trees;
}

/** Undefined for a file whose payload is absent, or leaves the store. */
export const objectOf = ({ payload }: Inode): Bytes | undefined => payload && pathInStore(payload);

export function externalFiles(trees: readonly ImageTree[]): Inode[] {
  const files: Inode[] = [];
  for (const { root } of trees) forEachInode(root, (inode) => isExternal(inode) && files.push(inode));
  return files;
}

/** The paths in a store that must stay for these images. In doubt, both a file's payload and its digest count. */
export async function pathsInUse(images: readonly string[], options: RunOptions): Promise<Set<string>> {
  const paths = new Set<string>();
  for (const image of images) {
    for (const { payload, digest } of externalFiles(await readImageTrees([image], options))) {
      if (payload) paths.add(posix.normalize(`/${payload}`).slice(1));
      if (digest) paths.add(objectPath(digest));
    }
  }
  return paths;
}

/** Adds each image and path to the lists that `listsFor` gives for its file. */
export function traceFiles(
  trees: readonly ImageTree[],
  listsFor: (file: Inode) => readonly Affected[][] | undefined,
): void {
  for (const { image, root } of trees) {
    const entries = new Map<Affected[], Affected>();
    for (const { path, inode } of walk(root)) {
      for (const list of (isExternal(inode) ? listsFor(inode) : undefined) ?? []) {
        upsert(entries, list, () => list[list.push({ image, paths: [] }) - 1]!).paths.push(show(path));
      }
    }
  }
}
