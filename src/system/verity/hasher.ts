// Computes fs-verity digests without the kernel.
// See https://docs.kernel.org/filesystems/fsverity.html#file-digest-computation
import { BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import type { Steps } from '../../base/steps.js';
import { engine } from '../engine/current.js';
import { descriptorOf } from '../engine/merkle.js';
import { MerkleHasher } from './merkle-hasher.js';

const STEP = 1 << 21;

/** The fs-verity digest of a stream, by the engine's hashes. */
export class VerityHasher extends MerkleHasher {
  constructor(hash: HashAlgorithm) {
    super(hash, (...blocks) => engine().hashBlocks(...blocks));
  }
}

const node = Buffer.alloc(BLOCK);

/** The digest of `size` bytes, padded to whole blocks, that lie under one node of the Merkle tree. */
export function digestOfPiece(hash: HashAlgorithm, blocks: Buffer, size: number): string {
  let root = engine().hashBlocks(hash, blocks);
  if (size > BLOCK) root = engine().hashBlocks(hash, node.fill(0, root.copy(node)));
  const descriptor = descriptorOf(hash, size, root);
  return engine().hashBlocks(hash, descriptor, descriptor.length).toString('hex');
}

export function* verityDigest(chunks: Iterable<Buffer>, hash: HashAlgorithm): Steps<string> {
  const hasher = new VerityHasher(hash);
  for (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += STEP) yield void hasher.update(chunk.subarray(at, at + STEP));
  }
  return hasher.digest();
}
