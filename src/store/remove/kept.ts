// What gc and cull must keep: the named images, even if they lie in the store, and the root that was booted from it.
import { existsSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { orNothing } from '../../base/errors.js';
import { realPath } from '../../system/files/filesystem.js';
import { fileIdentity, stampOf } from '../../system/engine/stamp.js';
import { BOOTED_IMAGE, type StoreFile } from '../inventory.js';

const MAX_SYMLINKS = 40;

const fileOf = (image: string): string => (image === '-' ? '/dev/stdin' : image);

/** The images, and the one that a machine last booted from this store. No mistyped name may cost a running system its files. */
export function withBootedImage(store: string, images: readonly string[]): readonly string[] {
  const booted = join(store, BOOTED_IMAGE);
  return existsSync(booted) ? [...images, booted] : images;
}

/** The image's own path, and that of each symlink on the way to it. */
function pathsOf(image: string): string[] {
  const paths = [];
  for (let next: string | undefined = fileOf(image); next !== undefined && paths.length < MAX_SYMLINKS;) {
    const path: string = join(realPath(dirname(next)), basename(next));
    const target = orNothing(() => readlinkSync(path));
    paths.push(path);
    next = target && resolve(dirname(path), target);
  }
  return paths;
}

/** Every name on a path to an image. A temporary's name is unique, so it is among them only if it holds an image. */
export const namesOnTheWayTo = (images: readonly string[]): Set<string> =>
  new Set(images.flatMap(pathsOf).flatMap((path) => path.split('/')));

/** Gives a test of whether a file of the store is in use, or is one of the images. */
export function keptTest(
  inUse: ReadonlySet<string>,
  images: readonly string[],
): (file: StoreFile) => boolean {
  // An image is known both by the end of its path and by its inode, since a second mount may change either.
  const tails = new Set(images.flatMap(pathsOf).map((path) => path.split('/').slice(-2).join('/')));
  const identities = new Set(
    images.map((image) => orNothing(() => fileIdentity(stampOf(statSync(fileOf(image), { bigint: true }))))),
  );
  return ({ path, identity }) => inUse.has(path) || tails.has(path) || identities.has(identity);
}
