// Finds the fs-verity digest of any one file or stream.
import { statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { algorithmOf, ALGORITHMS, type HashAlgorithm } from '../../base/algorithms.js';
import { toBytes } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { orNothing } from '../../base/errors.js';
import { Paths } from '../../base/paths.js';
import { meter, type RunOptions } from '../../base/run.js';
import { realPath } from '../../system/files/filesystem.js';
import { Folder } from '../../system/files/folder.js';
import { pause } from '../../system/process/pace.js';
import { openInput } from '../../system/streams/byte-stream.js';
import type { GivenBytes } from '../../system/streams/given-streams.js';
import { digestFiles } from '../../system/verity/hash-files.js';
import { VerityHasher } from '../../system/verity/hasher.js';
import { kernelDigestAt, kernelDigests } from '../../system/verity/kernel.js';

/** A file's digest from the kernel, or else hashed on all threads. Undefined if its real name does not reach it. */
async function regularFileDigest(
  file: string,
  hash: HashAlgorithm,
  run: RunOptions,
): Promise<string | undefined> {
  const real = realPath(file);
  const stats = orNothing(() => statSync(real));
  if (!stats?.isFile() || stats.size === 0) return undefined;
  return closing(Folder.openToSearch(dirname(real)), async (folder) => {
    const paths = Paths.of([toBytes(basename(real))]);
    const known = kernelDigestAt(await kernelDigests(folder, paths, undefined, run), 0);
    if (typeof known === 'object' && known.isStandard && algorithmOf(known.digest) === hash)
      return known.digest;
    const advance = meter(run, 'hash', 'bytes', stats.size);
    const files = await digestFiles(folder, paths, { ...run, hash }, undefined, advance);
    return files.failures.has(0) ? undefined : files.digest(0, ALGORITHMS[hash].size);
  });
}

/** The digest in hex. The path `-` is standard input. */
export async function fileDigest(
  file: string | GivenBytes,
  hash: HashAlgorithm,
  run: RunOptions,
): Promise<string> {
  const digest =
    file === '-' || typeof file !== 'string' ? undefined : await regularFileDigest(file, hash, run);
  return (
    digest ??
    closing(await openInput(file, run), async (stream) => {
      const hasher = new VerityHasher(hash);
      for await (const chunk of stream.chunks()) {
        hasher.update(chunk);
        await pause(run);
      }
      return hasher.digest();
    })
  );
}
