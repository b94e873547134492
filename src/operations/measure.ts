import { statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { algorithmOf, chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import { toBytes } from '../base/bytes.js';
import { orNothing } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import { ByteStream, withStream } from '../platform/byte-stream.js';
import { realPath } from '../platform/filesystem.js';
import { Folder, withFolder } from '../platform/folder.js';
import { hashFiles } from '../verity/hash-files.js';
import { VerityHasher } from '../verity/hasher.js';
import { kernelDigests } from '../verity/kernel.js';

export interface MeasureOptions extends RunOptions {
  hash?: HashAlgorithm;
}

/** Asks the kernel, or else hashes on all threads. Undefined where the file cannot be reached by its real name. */
async function measureRegular(
  file: string,
  hash: HashAlgorithm,
  options: RunOptions,
): Promise<string | undefined> {
  const real = realPath(file);
  const stats = orNothing(() => statSync(real));
  if (!stats?.isFile() || stats.size === 0) return undefined;
  return withFolder(Folder.openToSearch(dirname(real)), async (folder) => {
    const path = toBytes(basename(real));
    const [known] = await kernelDigests(folder, [path], undefined, options);
    if (typeof known === 'object' && known.isStandard && algorithmOf(known.digest) === hash)
      return known.digest;
    let result: string | undefined;
    await hashFiles(
      folder,
      [{ path, size: stats.size }],
      { onDigest: (_, digest) => (result = digest), onFailure: () => undefined },
      { ...options, hash },
    );
    return result;
  });
}

/** Any file's fs-verity digest, in hex. */
export async function measureFile(file: string, options: MeasureOptions = {}): Promise<string> {
  const hash = chosenHash(options);
  const digest = file === '-' ? undefined : await measureRegular(file, hash, options);
  return (
    digest ??
    withStream(await ByteStream.open(file, options), async (stream) => {
      const hasher = new VerityHasher(hash);
      for await (const chunk of stream.chunks()) hasher.update(chunk);
      return hasher.digest();
    })
  );
}
