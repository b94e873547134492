// Builds fs-verity's Merkle tree over a stream, with any function that hashes blocks.
// See https://docs.kernel.org/filesystems/fsverity.html#file-digest-computation
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../../base/algorithms.js';
import type { Engine } from '../engine/engine.js';
import { descriptorOf, padToBlocks } from '../engine/merkle.js';

const NOTHING = Buffer.alloc(0);

/** The fs-verity digest of a stream. It holds less than one block for each level of the Merkle tree. */
export class MerkleHasher {
  /** Level 0 is data, level 1 the hashes of its blocks, and so on. */
  private readonly pending: Buffer[] = [];
  private size = 0;

  constructor(
    private readonly hash: HashAlgorithm,
    private readonly hashBlocks: Engine['hashBlocks'],
  ) {}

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

  /** Takes, in place of data, the hashes of the next blocks, which have `length` bytes. */
  updateHashes(hashes: Buffer, length: number): void {
    this.size += length;
    this.push(1, hashes);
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
      unit = this.hashBlocks(this.hash, repeated(perBlock));
    }
    tails.forEach((tail, level) => this.push(level, tail));
  }

  digest(): string {
    const { size } = ALGORITHMS[this.hash];
    let root: Buffer | undefined;
    for (let level = 0; level < this.pending.length; level++) {
      const rest = this.pending[level] ?? NOTHING;
      if (level > 0 && level === this.pending.length - 1 && rest.length === size) root = rest;
      else if (rest.length > 0) this.push(level + 1, this.hashBlocks(this.hash, padToBlocks(rest)));
    }
    const descriptor = descriptorOf(this.hash, this.size, root);
    return this.hashBlocks(this.hash, descriptor, descriptor.length).toString('hex');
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
    if (whole > 0) this.push(level + 1, this.hashBlocks(this.hash, all.subarray(0, whole)));
  }
}
