// Questions about paths on this machine: where they lead, what they hold, and which filesystem has them.
import { openSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { toBytes } from '../../base/bytes.js';
import { invalidOption, orNothing } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { withDescriptor } from '../streams/descriptors.js';
import { mountsOf } from './mount-table.js';

/** Resolves the symlinks in as much of the path as exists. */
export function realPath(path: string): string {
  const real = orNothing(() => realpathSync.native(path));
  if (real !== undefined) return real;
  return dirname(path) === path ? resolve(path) : join(realPath(dirname(path)), basename(path));
}

/** The way from `directory` down to `path`, or undefined if it lies outside. */
export function pathInside(directory: string, path: string): string | undefined {
  const way = relative(realPath(directory), realPath(path));
  return way === '..' || way.startsWith('../') ? undefined : way;
}

/** Refuses an output that is the input too, because writing it would destroy the input. */
export function checkDistinct(input: string, output: string): void {
  const isFile = input !== '-' && orNothing(() => statSync(input).isFile());
  if (isFile && output !== '-' && realPath(input) === realPath(output))
    throw invalidOption(`${showText(output)} is the input too, and would be overwritten`);
}

/**
 * The first bytes of the file that writing to `path` would destroy. Undefined if there are none, or they cannot be
 * read.
 */
export function headOfExisting(path: string): Buffer | undefined {
  return orNothing(() => {
    if (path === '-' || !statSync(path).isFile()) return undefined;
    const head = Buffer.alloc(4096);
    const length = withDescriptor(openSync(path, 'r'), (fd) => readSync(fd, head));
    return length > 0 ? head.subarray(0, length) : undefined;
  });
}

/**
 * Whether a path has nothing for a second reader, so that to open it again could wait for ever. /dev/stdin is read
 * through the open descriptor, so even a file behind it is used up.
 */
export function isPipePath(path: string | undefined): boolean {
  const stats = path === undefined ? undefined : orNothing(() => statSync(path));
  return (
    path === '/dev/stdin' ||
    (stats !== undefined && !stats.isFile() && !stats.isDirectory() && !stats.isBlockDevice())
  );
}

/** Names a path's filesystem for a message, such as "the ext4 filesystem at /var". */
export function describeFilesystem(path: string): string {
  const real = `${toBytes(realPath(path))}/`;
  const holding = mountsOf('self').filter(({ point }) => point === '/' || real.startsWith(`${point}/`));
  // The deepest mount has the path. Of several at one place, the newest hides the others.
  const mount = holding.sort((a, b) => a.point.length - b.point.length).at(-1);
  return mount ? `the ${mount.type} filesystem at ${show(mount.point)}` : 'its filesystem';
}
