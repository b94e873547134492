// The fs-verity digests of a thread that reads files. It has no engine, but it hashes with the addon where there is one.
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import { descriptorOf } from '../../system/engine/merkle.js';
import { hashBlocks as portableHashBlocks } from '../../system/engine/portable/hash.js';
import { addon } from '../../system/process/addon.js';
import { MerkleHasher } from '../../system/verity/merkle-hasher.js';

const [lastBlock, node, out] = [Buffer.alloc(BLOCK), Buffer.alloc(BLOCK), Buffer.alloc(64)];

function hashInto(hash: HashAlgorithm, blocks: Buffer, blockSize: number, into: Buffer): void {
  const native = addon();
  if (native) native.hashBlocks(ALGORITHMS[hash].number, blocks, blockSize, into);
  else portableHashBlocks(hash, blocks, blockSize).copy(into);
}

export const streamHasher = (hash: HashAlgorithm): MerkleHasher =>
  new MerkleHasher(hash, (_, blocks, blockSize = BLOCK) => {
    const hashes = Buffer.allocUnsafe((blocks.length / blockSize) * ALGORITHMS[hash].size);
    hashInto(hash, blocks, blockSize, hashes);
    return hashes;
  });

/** The digest of a whole file. Most lie under one node of the Merkle tree, and for those it makes no garbage. */
export function digestOfWhole(hash: HashAlgorithm, data: Buffer): string {
  const { size, pieceSize } = ALGORITHMS[hash];
  if (data.length === 0 || data.length > pieceSize) return streamHasher(hash).update(data).digest();
  const whole = data.length - (data.length % BLOCK);
  let used = (whole / BLOCK) * size;
  if (whole > 0) hashInto(hash, data.subarray(0, whole), BLOCK, node);
  if (whole < data.length) {
    hashInto(hash, lastBlock.fill(0, data.copy(lastBlock, 0, whole)), BLOCK, out);
    used += out.copy(node, used, 0, size);
  }
  if (used > size) hashInto(hash, node.fill(0, used), BLOCK, out);
  const descriptor = descriptorOf(hash, data.length, (used > size ? out : node).subarray(0, size));
  hashInto(hash, descriptor, descriptor.length, out);
  return out.toString('hex', 0, size);
}
