// Computes fs-verity digests on this thread, without the kernel. Worker threads use it too, so it needs no engine.
// See https://docs.kernel.org/filesystems/fsverity.html#file-digest-computation
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import { inPortions, type Steps } from '../../base/steps.js';
import { digestFromRoot, digestOfSmall, hashLevel, type BlockHasher } from '../engine/merkle.js';
import { hashBlocks as hashBlocksPortably } from '../engine/portable/hash.js';
import { addon } from '../process/addon.js';

const STEP = 1 << 21;
const NOTHING = Buffer.alloc(0);

/** Hashes with the addon where there is one. */
export const hashBlocks: BlockHasher = (hash, blocks, blockSize = BLOCK) => {
  const native = addon();
  if (!native) return hashBlocksPortably(hash, blocks, blockSize);
  const { number, size } = ALGORITHMS[hash];
  const hashes = Buffer.allocUnsafe((blocks.length / blockSize) * size);
  native.hashBlocks(number, blocks, blockSize, hashes);
  return hashes;
};

/** The fs-verity digest of a stream. It holds less than one block for each level of the Merkle tree. */
export class VerityHasher {
  /** Level 0 is data, level 1 the hashes of its blocks, and so on. */
  private readonly pending: Buffer[] = [];
  private size = 0;

  constructor(private readonly hash: HashAlgorithm) {}

  update(data: Buffer): this {
    this.size += data.length;
    this.push(0, data);
    return this;
  }

  /** Takes, in place of data, the hash of the node over the next piece, which has `length` bytes. */
  updatePiece(nodeHash: Buffer, length: number): void {
    this.size += length;
    this.push(2, nodeHash);
  }

  /** Adds zeros. Takes time in the logarithm of `length`, so that a huge hole costs nothing. */
  updateZeros(length: number): void {
    this.size += length;
    let unit: Buffer = Buffer.alloc(1);
    const repeated = (count: number): Buffer => Buffer.alloc(count * unit.length, unit);
    const tails: Buffer[] = [];
    for (let level = 0, count = length; count > 0; level++) {
      // Fill the open block. Whole blocks of one unit all have one hash, which is the next level's unit.
      const perBlock = BLOCK / unit.length;
      const head = Math.min(count, perBlock - (this.pending[level]?.length ?? 0) / unit.length);
      this.push(level, repeated(head));
      tails.push(repeated((count - head) % perBlock));
      count = Math.floor((count - head) / perBlock);
      unit = hashBlocks(this.hash, repeated(perBlock));
    }
    tails.forEach((tail, level) => this.push(level, tail));
  }

  digest(): string {
    const { size } = ALGORITHMS[this.hash];
    let root: Buffer | undefined;
    for (let level = 0; level < this.pending.length; level++) {
      const rest = this.pending[level] ?? NOTHING;
      if (level > 0 && level === this.pending.length - 1 && rest.length === size) root = rest;
      else if (rest.length > 0) this.push(level + 1, hashLevel(hashBlocks, this.hash, rest));
    }
    return digestFromRoot(hashBlocks, this.hash, this.size, root).toString('hex');
  }

  private push(level: number, data: Buffer): void {
    const held = this.pending[level] ?? NOTHING;
    if (held.length > 0 && held.length + data.length > BLOCK) {
      this.push(level, data.subarray(0, BLOCK - held.length));
      this.push(level, data.subarray(BLOCK - held.length));
      return;
    }
    const all = held.length > 0 ? Buffer.concat([held, data]) : data;
    const whole = all.length - (all.length % BLOCK);
    this.pending[level] = Buffer.from(all.subarray(whole));
    if (whole > 0) this.push(level + 1, hashBlocks(this.hash, all.subarray(0, whole)));
  }
}

/** The digest of at most one piece of data. With `size`, the data is padded to whole blocks, which saves a call. */
export const digestOfPiece = (hash: HashAlgorithm, data: Buffer, size?: number): string =>
  digestOfSmall(hashBlocks, hash, data, size).toString('hex');

export function* verityDigest(chunks: Iterable<Buffer>, hash: HashAlgorithm): Steps<string> {
  const hasher = new VerityHasher(hash);
  yield* inPortions(chunks, STEP, (portion) => hasher.update(portion));
  return hasher.digest();
}
