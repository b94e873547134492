// Computes fs-verity digests without the kernel.
// See https://docs.kernel.org/filesystems/fsverity.html#file-digest-computation
import { BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import { inPortions, type Steps } from '../../base/steps.js';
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
  yield* inPortions(chunks, STEP, (portion) => hasher.update(portion));
  return hasher.digest();
}
