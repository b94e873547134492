// Turns the kernel's refusal of a mount into an error that says what to do.
import { readSync } from 'node:fs';
import { describeErrno } from '../../base/errno.js';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';

export const mountError = (message: string, errno?: string): ComposefsError =>
  new ComposefsError('MOUNT_FAILED', message, { errno });

export function kernelRefusal(
  what: string,
  type: 'erofs' | 'overlay',
  errno: string,
  log = '',
): ComposefsError {
  const reason =
    errno === 'EPERM'
      ? 'mounting needs root (CAP_SYS_ADMIN); "cfs mount --fuse" does not'
      : errno === 'ENODEV'
        ? `this kernel has no ${type} filesystem; try "modprobe ${type}"`
        : `${errno === 'EINVAL' ? 'invalid argument' : describeErrno(errno)} (${log || 'dmesg may say more'})`;
  return mountError(`cannot ${what}: ${reason}`, errno);
}

/** What the kernel has said on a descriptor from fsopen(2). */
export function kernelLog(fd: number): string {
  const buffer = Buffer.alloc(4096);
  const length = orNothing(() => readSync(fd, buffer)) ?? 0;
  return showText(
    buffer
      .toString('utf8', 0, length)
      .replace(/^[ewi] /, '')
      .trim(),
  );
}
