// Mounts through fsopen(2), fsconfig(2) and fsmount(2), which take options one at a time.
import { closeSync } from 'node:fs';
import { orNothing, succeeds } from '../../base/errors.js';
import { systemCall } from '../../system/process/addon.js';
import { withDescriptor } from '../../system/streams/descriptors.js';
import { FLAGS } from './options.js';

const [SET_FLAG, SET_STRING, CREATE] = [0, 1, 6];

/** A filesystem being set up with the mount calls of Linux 5.2. */
export class MountContext {
  private constructor(readonly fd: number) {}

  /** Starts a filesystem of this type. Undefined on a kernel, or in a sandbox, that lacks the calls. */
  static open(type: string): MountContext | undefined {
    const fd = orNothing(() => systemCall('fsopen', type), ['ENOSYS', 'EPERM']);
    return fd === undefined ? undefined : new MountContext(fd);
  }

  set(key: string, value?: string): void {
    systemCall('fsconfig', this.fd, value === undefined ? SET_FLAG : SET_STRING, key, value);
  }

  accepts(key: string, value?: string): boolean {
    return succeeds(() => this.set(key, value), ['EINVAL']);
  }

  /** Mounts it at `target`. `prepare` gets the mount before anyone can see it. */
  mount(target: string, attributes: number, prepare?: (mount: number) => void): void {
    systemCall('fsconfig', this.fd, CREATE);
    withDescriptor(systemCall('fsmount', this.fd, attributes), (mount) => {
      prepare?.(mount);
      systemCall('attach', mount, target);
    });
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** The MOUNT_ATTR_ flags of fsmount(2), whose numbers differ from those of mount(2). */
const ATTRIBUTES = {
  ro: 1,
  nosuid: 2,
  nodev: 4,
  noexec: 8,
  noatime: 0x10,
  strictatime: 0x20,
  nodiratime: 0x80,
  nosymfollow: 0x200000,
};

export function mountAttributes(flags: number): number {
  // As in mount(2), strictatime wins.
  const wanted = flags & FLAGS.strictatime ? flags & ~FLAGS.noatime : flags;
  const names = Object.keys(ATTRIBUTES) as (keyof typeof ATTRIBUTES)[];
  return names.reduce((all, name) => (wanted & FLAGS[name] ? all | ATTRIBUTES[name] : all), 0);
}

/** These flags belong to the filesystem, and so go to fsconfig(2) by name. */
export const filesystemFlags = (flags: number): string[] =>
  (['ro', 'sync', 'dirsync', 'lazytime'] as const).filter((name) => flags & FLAGS[name]);
