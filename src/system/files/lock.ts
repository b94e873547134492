// Advisory locks. Only the addon can take those on files.
import { readFileSync } from 'node:fs';
import type * as Net from 'node:net';
import { errnoOf, orNothing, succeeds } from '../../base/errors.js';
import { addon, systemCall } from '../process/addon.js';
import { requireHere } from '../here.js';

/** Takes flock(2) until the descriptor closes. `unknown`: this engine or filesystem has no locks. */
export function tryLock(fd: number, kind: 'shared' | 'exclusive'): 'taken' | 'busy' | 'unknown' {
  if (!addon()) return 'unknown';
  try {
    systemCall('tryLock', fd, Number(kind === 'exclusive'));
    return 'taken';
  } catch (error) {
    return errnoOf(error) === 'EAGAIN' ? 'busy' : 'unknown';
  }
}

// Locks on single bytes of a directory need no room and no right to write. Only this kernel sees them.

/** Holds a shared lock on one byte, or lets it go. It goes with the descriptor too. False if that cannot be done. */
export function holdByte(fd: number, offset: number, isHeld = true): boolean {
  return addon() !== null && succeeds(() => systemCall('holdByte', fd, offset, Number(isHeld)));
}

/** The lowest byte from `start` up to `end` that another descriptor holds, or `end`. */
export function lowestHeldByte(fd: number, start: number, end: number): number {
  // The kernel names any one lock in the range.
  const found =
    addon() && start < end ? orNothing(() => systemCall('findHeldByte', fd, start, end)) : undefined;
  return found === undefined ? end : lowestHeldByte(fd, start, Math.max(start, found));
}

// The name of an abstract socket needs no addon and no disk, and goes with its process. It is seen in one network
// namespace. See unix(7).

/** Holds a name until the result is called. Nothing is ever read from the socket. */
export function holdName(name: string): () => void {
  const server = (requireHere('node:net') as typeof Net).createServer((socket) => socket.destroy());
  // `exclusive` binds it at once, even in a worker of node:cluster.
  server.on('error', () => undefined).listen({ path: `\0${name}`, exclusive: true });
  return () => void server.close();
}

/** The names that are held now, and that start with `prefix`. */
export function heldNames(prefix: string): string[] {
  const sockets = orNothing(() => readFileSync('/proc/self/net/unix', 'latin1')) ?? '';
  return sockets
    .split(` @${prefix}`)
    .slice(1)
    .map((rest) => prefix + /^[^@\n]*/.exec(rest)![0]);
}
