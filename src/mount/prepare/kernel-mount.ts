// Has the kernel mount an image, with the checks before and the warnings after.
import { constants, fstatSync, openSync } from 'node:fs';
import { BLOCK } from '../../base/algorithms.js';
import { attempt, withinFile } from '../../base/errors.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { readSuperblock } from '../../formats/erofs/read/superblock.js';
import { checkKernelDigest, mountComposefs, type MountRequest } from '../kernel/mount.js';
import { FLAGS } from '../kernel/options.js';
import { readAllSync } from '../../system/streams/descriptors.js';
import type { MountSetting } from './options.js';
import { spotCheck } from './spot-check.js';

export interface MountResult {
  /** The digest that the kernel has checked, if one was expected. */
  digest: string | null;
  /** The kernel checks each object's digest. */
  verity: boolean;
  readOnly: boolean;
}

function hasAcl(image: string, fd: number): boolean {
  const head = Buffer.alloc(BLOCK);
  const length = attempt('read', image, () => readAllSync(fd, head, 0));
  const stats = fstatSync(fd);
  return withinFile(
    image,
    () => readSuperblock(head.subarray(0, length), stats.isFile() ? stats.size : Infinity).hasAcl,
  );
}

/** Opens an image without blocking, as the open of a FIFO would. */
export const openForMount = (image: string): number =>
  attempt('open', image, () => openSync(image, constants.O_RDONLY | constants.O_NONBLOCK));

/** Mounts an image over its stores. `fd` is the open image, and `digest` what the kernel must measure. */
export function mountInKernel(
  image: { name: string; fd: number; digest?: string },
  directory: string,
  setting: MountSetting,
  run: RunOptions,
  trigger?: MountRequest['trigger'],
): MountResult {
  const { name, fd, digest } = image;
  const { stores, upper, idmap } = setting;
  const { flags, selinux } = setting.generic;
  checkAborted(run);
  if (digest !== undefined) checkKernelDigest(name, fd, digest);
  const readOnly = upper === undefined || (flags & FLAGS.ro) !== 0;
  const verity = digest === undefined ? setting.verity : 'require';
  // The stores are looked at before the mount, which may come to cover one.
  const { missing, withoutVerity } = trigger ? {} : spotCheck(fd, stores, verity !== 'off');
  const isEnforced = mountComposefs({
    image: { name, fd, hasAcl: hasAcl(name, fd) },
    target: directory,
    stores,
    idmap,
    verity,
    selinux,
    upper,
    flags: readOnly ? flags | FLAGS.ro : flags,
    trigger,
  });
  if (missing) run.onWarning?.(missing);
  if (withoutVerity && isEnforced) run.onWarning?.(withoutVerity);
  return { digest: digest ?? null, verity: isEnforced, readOnly };
}
