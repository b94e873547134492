// Asks the kernel for files' fs-verity digests, and turns fs-verity on.
// See https://docs.kernel.org/filesystems/fsverity.html#user-api
import { basename, dirname } from 'node:path';
import type { HashAlgorithm } from '../../base/algorithms.js';
import { toBytes } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { describeErrno } from '../../base/errno.js';
import { ComposefsError, ioError } from '../../base/errors.js';
import { Paths } from '../../base/paths.js';
import type { RunOptions } from '../../base/run.js';
import { engine } from '../engine/current.js';
import type { KernelDigests } from '../engine/engine.js';
import type { Failure } from '../engine/failures.js';
import { SLOT } from '../engine/files.js';
import { describeFilesystem, realPath } from '../files/filesystem.js';
import { Folder } from '../files/folder.js';

/** Whether to turn the kernel's fs-verity on for what a build writes. */
export type VerityMode = 'off' | 'try' | 'require';

export const VERITY_MODES: readonly VerityMode[] = ['off', 'try', 'require'];

export interface KernelDigest {
  digest: string;
  /** Known to use 4096-byte blocks and no salt, so that it can be compared with ours. */
  isStandard: boolean;
}

/** Whether an answer means that the whole filesystem has no fs-verity. */
export const isUnsupported = (result: KernelDigest | Failure | undefined): boolean =>
  typeof result === 'string' &&
  ['ENOTTY', 'ENOTSUP', 'EINVAL', 'ENOPKG', 'ENOSYS', 'NO_FSVERITY'].includes(result);

/**
 * The kernel's digests of some files, after turning fs-verity on if `enable` names a hash. Where there is no
 * fs-verity, it asks about one file only, and gives that failure.
 */
export async function kernelDigests(
  folder: Folder,
  paths: Paths,
  enable: HashAlgorithm | undefined,
  run: RunOptions,
): Promise<KernelDigests | Failure> {
  const first = await engine().verity(folder, paths.slice(0, 1), enable, run);
  if (paths.count > 0 && isUnsupported(first.failures.get(0))) return first.failures.get(0)!;
  return paths.count > 1 ? engine().verity(folder, paths, enable, run) : first;
}

export function kernelDigestAt(all: KernelDigests | Failure, index: number): KernelDigest | Failure {
  if (typeof all === 'string') return all;
  const digest = all.slots.toString('hex', index * SLOT, index * SLOT + all.sizes[index]!);
  return all.failures.get(index) ?? { digest, isStandard: all.isStandard[index] === 1 };
}

export async function kernelDigestOf(
  file: string,
  enable: HashAlgorithm | undefined,
  run: RunOptions,
): Promise<KernelDigest | Failure> {
  const path = realPath(file);
  const result = await closing(Folder.openToSearch(dirname(path)), (folder) =>
    engine().verity(folder, Paths.of([toBytes(basename(path))]), enable, run),
  );
  return kernelDigestAt(result, 0);
}

/** The error for a failure to turn fs-verity on. `name` is the escaped name of a file in `directory`. */
export function cannotEnable(name: string, directory: string, failure: Failure): ComposefsError {
  if (!isUnsupported(failure)) return ioError('enable fs-verity on', name, failure);
  const reason =
    failure === 'NO_FSVERITY'
      ? describeErrno(failure)
      : `${describeFilesystem(directory)}, or this kernel, does not support it`;
  return new ComposefsError('UNSUPPORTED', `cannot enable fs-verity on ${name}: ${reason}`, {
    file: name,
    errno: failure,
  });
}
