// Questions about paths on this machine: where they lead, what they hold, and which filesystem has them.
import { closeSync, openSync, readFileSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { toBytes } from '../../base/bytes.js';
import { invalidOption, orNothing } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';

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

/** The start of what writing to `path` would destroy. Undefined if that is nothing, or cannot be read. */
export function headOfExisting(path: string): Buffer | undefined {
  return orNothing(() => {
    if (path === '-' || !statSync(path).isFile()) return undefined;
    const [fd, head] = [openSync(path, 'r'), Buffer.alloc(4096)];
    try {
      const length = readSync(fd, head);
      return length > 0 ? head.subarray(0, length) : undefined;
    } finally {
      closeSync(fd);
    }
  });
}

/** Names a path's filesystem for a message, such as "the ext4 filesystem at /var". */
export function describeFilesystem(path: string): string {
  const real = `${toBytes(realPath(path))}/`;
  let best = { point: '', text: 'its filesystem' };
  for (const line of (orNothing(() => readFileSync('/proc/self/mounts', 'latin1')) ?? '').split('\n')) {
    const [, escaped, type] = line.split(' ');
    const point = escaped?.replace(/\\([0-7]{3})/g, (_, octal: string) =>
      String.fromCharCode(parseInt(octal, 8)),
    );
    if (point && point.length >= best.point.length && real.startsWith(point === '/' ? point : `${point}/`)) {
      best = { point, text: `the ${type} filesystem at ${show(point)}` };
    }
  }
  return best.text;
}
