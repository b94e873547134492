// Reaches the files beneath a directory without letting a symlink lead out of it.
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { resolve } from 'node:path';
import { asBytes, toBuffer, toBytes, type Bytes } from '../../base/bytes.js';
import { attempt, orNothing } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import { pathOfDescriptor } from '../process/proc.js';

const { O_DIRECTORY, O_NOCTTY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = constants;

/** The flag of open(2) that names a file without opening it. Node has no constant for it. */
export const O_PATH = process.platform === 'linux' ? 0o10000000 : O_RDONLY;

/** An error like that of a failed system call, so that `errnoOf` gives `code` for it. */
export function failure(code: string): Error {
  return Object.assign(new Error(code), { code, errno: 0 });
}

/** An open directory on the way down to a path. `prefix` leads through its descriptor. */
interface Waypoint {
  path: string;
  depth: number;
  fd: number;
  prefix: string;
}

/** Going down fewer levels than this again is cheap, so a tree of usual depth holds only one waypoint. */
const FEW_LEVELS = 16;

/**
 * Whether a waypoint stays open on the way down to `depth`. Those that stay lie ever further apart towards the top, as
 * 64, 96 and 112 do for 120. So few descriptors are open, and going up a deep tree does not start over at each level.
 */
function staysOpen(waypoint: Waypoint, depth: number): boolean {
  const lowestBit = waypoint.depth & -waypoint.depth;
  return lowestBit >= FEW_LEVELS && depth - waypoint.depth < lowestBit;
}

/** An open directory, beneath which paths of any length are reached without following a symlink. */
export class Folder {
  private readonly prefix: string;
  /** A few ancestors of the last path asked for, and at the end its parent, which neighbours usually share. */
  private readonly waypoints: Waypoint[] = [];

  private constructor(
    readonly path: string,
    readonly fd: number,
  ) {
    this.prefix = `${pathOfDescriptor(fd, toBytes(resolve(path)))}/`;
  }

  /** Opens a directory. `path` itself may be a symlink, and `action` is the verb of the error. */
  static open(path: string, action = 'open'): Folder {
    return new Folder(
      path,
      attempt(action, path, () => openSync(path, O_RDONLY | O_DIRECTORY)),
    );
  }

  /** Opens a directory only to reach what is beneath it. That needs no right to list it, and gives none. */
  static openToSearch(path: string): Folder {
    return new Folder(
      path,
      attempt('open', path, () => openSync(path, O_PATH | O_DIRECTORY)),
    );
  }

  /** The same directory, for a system call that takes two paths beneath it. */
  reopen(): Folder {
    return new Folder(
      this.path,
      attempt('open', this.path, () => openSync(this.at(''), O_RDONLY | O_DIRECTORY)),
    );
  }

  /** The whole path of a file beneath it, escaped for a message. */
  nameOf(relative: string): string {
    return show(
      relative === '' ? toBytes(this.path) : `${toBytes(this.path.replace(/\/+$/, ''))}/${relative}`,
    );
  }

  /** A path for one system call, valid until the next is asked for. Only its last name can be a symlink. */
  locate(relative: string): Bytes {
    const slash = relative.lastIndexOf('/');
    if (slash < 0) return asBytes(this.prefix + (relative || '.'));
    return asBytes(this.enter(relative.slice(0, slash)) + relative.slice(slash + 1));
  }

  /** Like `locate`, as a buffer for node:fs. */
  at(relative: string): Buffer {
    return toBuffer(this.locate(relative));
  }

  /** Opens a regular file for reading. It never blocks, and fails with `NOT_REGULAR` on anything else. */
  openRegular(relative: string, keepsAtime = false): number {
    const parent = this.waypoints.at(-1);
    const open = (flags: number): number =>
      openSync(this.at(relative), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | flags);
    let fd: number;
    try {
      // Only a file's owner may keep its access time.
      fd = (keepsAtime ? orNothing(() => open(constants.O_NOATIME), ['EPERM']) : undefined) ?? open(0);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      // A parent that was remembered may have been removed, and made anew, since.
      if (code === 'ENOENT' && parent && parent === this.waypoints.at(-1)) {
        this.forget();
        return this.openRegular(relative, keepsAtime);
      }
      throw code === 'ELOOP' || code === 'ENXIO' ? failure('NOT_REGULAR') : error;
    }
    if (fstatSync(fd).isFile()) return fd;
    closeSync(fd);
    throw failure('NOT_REGULAR');
  }

  /** Drops the remembered parents. Call it when a directory beneath this one has been removed or replaced. */
  forget(): void {
    this.leaveUntil(() => false);
  }

  close(): void {
    this.forget();
    closeSync(this.fd);
  }

  /** Closes waypoints from the deepest up, and gives the first that `stays`. */
  private leaveUntil(stays: (waypoint: Waypoint) => boolean): Waypoint | undefined {
    const { waypoints } = this;
    while (waypoints.length > 0 && !stays(waypoints.at(-1)!)) closeSync(waypoints.pop()!.fd);
    return waypoints.at(-1);
  }

  private enter(path: string): string {
    let last = this.leaveUntil((waypoint) => path === waypoint.path || path.startsWith(`${waypoint.path}/`));
    if (last?.path === path) return last.prefix;
    for (const name of path.slice(last ? last.path.length + 1 : 0).split('/')) {
      if (name === '..') throw failure('EXDEV');
      const step = (last?.prefix ?? this.prefix) + name;
      const fd = openSync(toBuffer(step), O_PATH | O_DIRECTORY | O_NOFOLLOW);
      const depth = (last?.depth ?? 0) + 1;
      last = {
        path: last ? `${last.path}/${name}` : name,
        depth,
        fd,
        prefix: `${pathOfDescriptor(fd, step)}/`,
      };
      this.leaveUntil((waypoint) => staysOpen(waypoint, depth));
      this.waypoints.push(last);
    }
    return last!.prefix;
  }
}
