// The parts of an fs-verity digest that the portable engine and the streaming hasher share.
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import { roundUp } from '../../base/bytes.js';

export function padToBlocks(data: Buffer): Buffer {
  return data.length % BLOCK === 0 ? data : Buffer.concat([data], roundUp(data.length, BLOCK));
}

/**
 * The fs-verity descriptor, whose hash is a file's digest. An empty file has no root. See
 * https://docs.kernel.org/filesystems/fsverity.html#fs-verity-descriptor
 */
export function descriptorOf(hash: HashAlgorithm, size: number, root: Buffer | undefined): Buffer {
  const descriptor = Buffer.allocUnsafe(256).fill(0);
  descriptor.set([1, ALGORITHMS[hash].number, Math.log2(BLOCK)]);
  descriptor.writeBigUInt64LE(BigInt(size), 8);
  root?.copy(descriptor, 16);
  return descriptor;
}
