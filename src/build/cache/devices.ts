// Decides how far the stamps of a filesystem's files can stand for their data. That needs a ctime which the kernel has
// set at each change. An image's times are whatever its maker wrote, and the next image may get its device number.
import { constants, fstatSync, openSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { toText } from '../../base/bytes.js';
import { orNothing } from '../../base/errors.js';
import { O_PATH, type Folder } from '../../system/files/folder.js';
import { mountsOf, type MountEntry } from '../../system/files/mount-table.js';
import { addon, systemCall } from '../../system/process/addon.js';
import { bootId, UNKNOWN } from '../../system/process/process-identity.js';
import { withDescriptor } from '../../system/streams/descriptors.js';

/** tmpfs is not among them, because it does not date a write through mmap. */
const ON_DISK = ['ext2', 'ext3', 'ext4', 'xfs', 'btrfs', 'f2fs', 'bcachefs'];
/** These keep a true ctime while they are mounted, but what lies below them cannot be seen. */
const LAYERED = ['overlay', 'zfs'];

/** Whether a block device, given by its folder in sysfs, is made of nothing but the machine's fixed disks. */
function isFixedDisk(link: string): boolean {
  const device = realpathSync(link);
  const below = (folder: string): string[] =>
    (orNothing(() => readdirSync(`${folder}/slaves`)) ?? []).map((name) => `${folder}/slaves/${name}`);
  // A partition's folder lies in that of its disk.
  const disk = orNothing(() => readFileSync(`${device}/partition`)) ? realpathSync(`${device}/..`) : device;
  if (below(disk).length > 0) return below(disk).every(isFixedDisk);
  const isRemovable = readFileSync(`${disk}/removable`, 'latin1').trim() !== '0';
  // Loop, nbd and RAM disks are all "virtual". So is an NVMe drive that may have several paths.
  return !isRemovable && !/\/(virtual\/block|usb\d+|rbd)\//.test(disk);
}

function keepsItsOwnTimes({ type, device, source, isReadOnly }: MountEntry): boolean {
  // btrfs has a device number of its own, which is no disk's.
  const link = (): string =>
    device.startsWith('0:')
      ? `/sys/class/block/${basename(orNothing(() => realpathSync(toText(source))) ?? toText(source))}`
      : `/sys/dev/block/${device}`;
  return ON_DISK.includes(type) && !isReadOnly && orNothing(() => isFixedDisk(link())) === true;
}

/** A number for a device as one mount of this boot shows it. Its top bit is set, as that of no real device is. */
function withinMount(fd: number, device: bigint): bigint | undefined {
  const [boot, mount] = [bootId(), addon() && orNothing(() => systemCall('uniqueMountId', fd))];
  if (boot === UNKNOWN || !mount) return undefined;
  const random = BigInt(`0x${boot.replaceAll('-', '').slice(-16)}`);
  return BigInt.asUintN(63, random + (BigInt(mount) << 32n) + device) | (1n << 63n);
}

/**
 * The number that the cache records for the device of the file at `path`. It is the device's own for a fixed disk, one
 * that ends with the mount where files may be swapped between mounts, and undefined where no stamp can be trusted.
 */
export function deviceInCache(folder: Folder, path: string, device: bigint): bigint | undefined {
  const fd = orNothing(() => openSync(folder.at(path), O_PATH | constants.O_NOFOLLOW));
  if (fd === undefined) return undefined;
  return withDescriptor(fd, () => {
    const info = orNothing(() => readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1')) ?? '';
    const mountId = /^mnt_id:\s*(\d+)/m.exec(info)?.[1];
    const mount = mountsOf('self').find(({ id }) => id === mountId);
    if (!mount || orNothing(() => fstatSync(fd, { bigint: true }).dev) !== device) return undefined;
    if (keepsItsOwnTimes(mount)) return device;
    const isSteady = ON_DISK.includes(mount.type) || (LAYERED.includes(mount.type) && !mount.isReadOnly);
    return isSteady ? withinMount(fd, device) : undefined;
  });
}
