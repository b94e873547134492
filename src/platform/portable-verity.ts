import { closeSync } from 'node:fs';
import type { HashAlgorithm } from '../base/algorithms.js';
import { toText, type Bytes } from '../base/bytes.js';
import type { KernelDigest } from './engine.js';
import { failure, pathOfDescriptor, type Folder } from './folder.js';
import { runProgram } from './programs.js';

const ERRNOS = {
  'File exists': 'EEXIST',
  'No data available': 'ENODATA',
  'Inappropriate ioctl': 'ENOTTY',
  'Operation not supported': 'ENOTSUP',
  'No space left': 'ENOSPC',
  'Permission denied': 'EACCES',
  'Read-only file system': 'EROFS',
  'Device or resource busy': 'EBUSY',
  'Invalid argument': 'EINVAL',
};

async function fsverity(args: string[], allowed?: string): Promise<string> {
  const { ran, ok, stdout, stderr } = await runProgram('fsverity', args);
  if (!ran) throw failure('NO_FSVERITY');
  const errno = Object.entries(ERRNOS).find(([text]) => stderr.includes(text))?.[1] ?? 'EIO';
  if (!ok && errno !== allowed) throw failure(errno);
  return stdout;
}

/** Node has no ioctls, so this goes through the `fsverity` program. */
export async function kernelDigest(
  folder: Folder,
  path: Bytes,
  enable: HashAlgorithm | undefined,
): Promise<KernelDigest> {
  const fd = folder.openRegular(path);
  try {
    const file = pathOfDescriptor(fd, toText(folder.locate(path)));
    if (enable) await fsverity(['enable', `--hash-alg=${enable}`, '--block-size=4096', file], 'EEXIST');
    const digest = /^\w+:([\da-f]+) /.exec(await fsverity(['measure', file]))?.[1];
    if (digest === undefined) throw failure('EIO');
    return { digest, isStandard: false };
  } finally {
    closeSync(fd);
  }
}
