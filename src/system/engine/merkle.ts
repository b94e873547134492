// The parts of an fs-verity digest that the portable engine and the streaming hasher share.
// See https://docs.kernel.org/filesystems/fsverity.html#file-digest-computation
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../../base/algorithms.js';

/** Gives the joined hashes of whole blocks. Their size is a multiple of 128. */
export type BlockHasher = (hash: HashAlgorithm, blocks: Buffer, blockSize?: number) => Buffer;

const lastBlock = Buffer.alloc(BLOCK);

/** One level of the Merkle tree: the hash of each block of `data`, of which the last is padded with zeros. */
export function hashLevel(hashBlocks: BlockHasher, hash: HashAlgorithm, data: Buffer): Buffer {
  const whole = data.length - (data.length % BLOCK);
  if (whole === data.length) return hashBlocks(hash, data);
  const last = hashBlocks(hash, lastBlock.fill(0, data.copy(lastBlock, 0, whole)));
  return whole === 0 ? last : Buffer.concat([hashBlocks(hash, data.subarray(0, whole)), last]);
}

/** A file's digest, which is the hash of a descriptor with its size and its tree's root. An empty file has no root. */
export function digestFromRoot(
  hashBlocks: BlockHasher,
  hash: HashAlgorithm,
  size: number,
  root?: Buffer,
): Buffer {
  const descriptor = Buffer.allocUnsafe(256).fill(0);
  descriptor.set([1, ALGORITHMS[hash].number, Math.log2(BLOCK)]);
  descriptor.writeBigUInt64LE(BigInt(size), 8);
  root?.copy(descriptor, 16);
  return hashBlocks(hash, descriptor, descriptor.length);
}

/** The digest of a file of `size` bytes that lies under one node of the tree. `data` may be padded to whole blocks. */
export function digestOfSmall(
  hashBlocks: BlockHasher,
  hash: HashAlgorithm,
  data: Buffer,
  size = data.length,
): Buffer {
  const leaves = hashLevel(hashBlocks, hash, data);
  return digestFromRoot(hashBlocks, hash, size, size > BLOCK ? hashLevel(hashBlocks, hash, leaves) : leaves);
}
