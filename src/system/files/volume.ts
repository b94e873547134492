// What a folder's filesystem can be relied on for.
import { closeSync, lchownSync, lstatSync, statfsSync } from 'node:fs';
import { release } from 'node:os';
import { toText } from '../../base/bytes.js';
import { orNothing } from '../../base/errors.js';
import { addon, systemCall } from '../process/addon.js';
import type { Folder } from './folder.js';
import { runProgram } from '../process/programs.js';

/** From linux/magic.h: ext2 to ext4, XFS, btrfs, F2FS, bcachefs, tmpfs and ramfs. */
const LOCAL_TYPES = [0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0xca451a4e, 0x01021994, 0x858458f6];

const FUSE_TYPE = 0x65735546;

const types = new WeakMap<Folder, number>();

function typeOf(folder: Folder): number {
  if (!types.has(folder)) types.set(folder, (orNothing(() => statfsSync(folder.at('')).type) ?? 0) >>> 0);
  return types.get(folder)!;
}

/** Whether the folder's filesystem is a local one, with no server or other filesystem behind it. False in doubt. */
export const isLocal = (folder: Folder): boolean => LOCAL_TYPES.includes(typeOf(folder));

/**
 * Whether `Engine.flush` reaches the disk and reports every lost write. FUSE and CIFS do not pass syncfs on,
 * overlayfs drops its errors, and Linux before 5.17 some of them. The `sync` program opens the folder too late to see them.
 */
export function flushesAtOnce(folder: Folder): boolean {
  const [major = 0, minor = 0] = release().split('.', 2).map(Number);
  return addon() !== null && (major > 5 || (major === 5 && minor >= 17)) && isLocal(folder);
}

/** `f_frsize`, the unit of statfs's counts. Node gives only `f_bsize`, which may be far larger. */
export async function fragmentSize(folder: Folder): Promise<number | undefined> {
  if (addon()) return orNothing(() => systemCall('fragmentSize', folder.fd)) || undefined;
  const { stdout } = await runProgram('stat', ['-f', '-c', '%S', toText(folder.locate(''))]);
  return Number(stdout) || undefined;
}

/**
 * Makes this client ask the filesystem's server about a file, since Node's stat takes what is cached. NFS and CIFS ask
 * when a file is opened. FUSE asks on a change of owner, even to the same one, which any user may request.
 */
function refresh(folder: Folder, path: string): void {
  if (typeOf(folder) === FUSE_TYPE) orNothing(() => lchownSync(folder.at(path), -1, -1));
  else if (!isLocal(folder)) orNothing(() => closeSync(folder.openRegular(path)));
}

/** A file's mtime in whole milliseconds, as the filesystem's server has it now. */
export function currentMtime(folder: Folder, path: string): number {
  const fresh =
    addon() && orNothing(() => systemCall('freshMtime', folder.locate(path)), ['ENOSYS', 'EPERM']);
  if (typeof fresh === 'number') return fresh;
  refresh(folder, path);
  return Math.max(0, Number(lstatSync(folder.at(path), { bigint: true }).mtimeMs));
}
