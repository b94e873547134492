// Mounts an image as EROFS, from its file or through a loop device.
import { openSync } from 'node:fs';
import { attempt, errnoOf, succeeds } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { systemCall } from '../../system/process/addon.js';
import { withDescriptor } from '../../system/streams/descriptors.js';
import { mountAttributes, MountContext } from './context.js';
import { kernelRefusal, mountError } from './errors.js';
import { FLAGS } from './options.js';

export interface ErofsMount {
  name: string;
  /** The open image: the very file that was checked. */
  fd: number;
  hasAcl: boolean;
  /** A user namespace's descriptor. */
  idmap?: number;
}

/** How the kernel reads the image: from the file itself (since Linux 6.12), or through a loop device. */
export type ErofsSource = 'file' | 'loop';

function withLoopDevice(image: number, work: (device: string) => void): void {
  const open = (path: string): number => attempt('open', path, () => openSync(path, 'r+'));
  withDescriptor(open('/dev/loop-control'), (control) => {
    // Another process may take the free device first.
    for (let tries = 0; tries < 100; tries++) {
      const path = `/dev/loop${systemCall('freeLoop', control)}`;
      const wasFree = withDescriptor(open(path), (device) => {
        const isBound = succeeds(() => systemCall('bindLoop', device, image), ['EBUSY']);
        if (isBound) work(path);
        return isBound;
      });
      if (wasFree) return;
    }
    throw mountError('cannot find a free loop device');
  });
}

function mountFrom(source: string, target: string, { hasAcl, idmap }: ErofsMount): void {
  if (idmap === undefined) {
    systemCall('mount', source, target, 'erofs', FLAGS.ro, hasAcl ? '' : 'noacl');
    return;
  }
  const context = MountContext.open('erofs');
  if (!context) throw mountError('idmap needs root, and Linux 5.19 or later');
  try {
    context.set('source', source);
    context.set('ro');
    if (!hasAcl) context.set('noacl');
    context.mount(target, mountAttributes(FLAGS.ro), (mount) => {
      try {
        systemCall('setIdmap', mount, idmap);
      } catch (error) {
        throw mountError(
          'cannot apply idmap: it needs Linux 5.19, and a user namespace that has maps and is not the initial one',
          errnoOf(error),
        );
      }
    });
  } finally {
    context.close();
  }
}

/** Mounts the image read-only, from the first of the sources that works. */
export function mountErofs(image: ErofsMount, target: string, sources: readonly ErofsSource[]): void {
  for (const source of sources) {
    try {
      if (source === 'file') mountFrom(`/proc/self/fd/${image.fd}`, target, image);
      else withLoopDevice(image.fd, (device) => mountFrom(device, target, image));
      return;
    } catch (error) {
      const errno = errnoOf(error);
      if (source === sources.at(-1) || errno === 'EPERM' || errno === 'ENODEV')
        throw kernelRefusal(`mount ${showText(image.name)}`, 'erofs', errno);
    }
  }
}
