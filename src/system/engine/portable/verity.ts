// Turns fs-verity on and measures it, without the addon.
import { closeSync } from 'node:fs';
import type { HashAlgorithm } from '../../../base/algorithms.js';
import { toText, type Bytes } from '../../../base/bytes.js';
import { errnoInMessage } from '../../../base/errno.js';
import { errnoOf } from '../../../base/errors.js';
import { failure, type Folder } from '../../files/folder.js';
import { pathOfDescriptor } from '../../process/proc.js';
import { programError, runProgram } from '../../process/programs.js';

async function fsverity(args: string[], allowed?: string): Promise<string> {
  const result = await runProgram('fsverity', args);
  if (!result.ran) throw failure('NO_FSVERITY');
  const errno = errnoInMessage(result.stderr);
  if (result.ok || (errno && errno === allowed)) return result.stdout;
  // A complaint is about the file. With none, the program itself is at fault.
  throw result.stderr.trim() ? failure(errno ?? 'EIO') : programError('fsverity', result);
}

/**
 * The kernel's digest of a file, after turning fs-verity on if `enable` names a hash. Node has no ioctls, so this
 * goes through the `fsverity` program.
 */
export async function kernelDigest(
  folder: Folder,
  path: Bytes,
  enable: HashAlgorithm | undefined,
): Promise<Buffer> {
  const fd = folder.openRegular(path);
  try {
    const file = pathOfDescriptor(fd, toText(folder.locate(path)));
    const measure = (): Promise<string> => fsverity(['measure', file]);
    // The file is measured first, because a read-only store refuses even what is already done.
    const answer = await measure().catch(async (error: unknown) => {
      if (!enable || errnoOf(error) !== 'ENODATA') throw error;
      await fsverity(['enable', `--hash-alg=${enable}`, '--block-size=4096', file], 'EEXIST');
      return measure();
    });
    const digest = /^\w+:([\da-f]+) /.exec(answer)?.[1];
    if (digest === undefined) throw failure('EIO');
    return Buffer.from(digest, 'hex');
  } finally {
    closeSync(fd);
  }
}
