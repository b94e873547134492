// A batch of file parts for an engine to hash.
import { Paths } from '../../base/paths.js';
import { Pool } from '../../base/pool.js';
import type { Files } from './files.js';
import { STAMP_SIZE } from './stamp.js';

const NUMBERS = 3;

/**
 * Pieces to be hashed. A piece is at most the data under one node of the Merkle tree. A whole file gives its
 * digest, and a part of a longer one the hash of its node.
 */
export class Pieces {
  count = 0;
  bytes = 0;
  /** Three numbers for each piece, as native/c/pieces.c reads them: whether it is whole, its offset and its length. */
  readonly numbers: number[] = [];
  /** Whatever tells the caller whose piece it is. */
  readonly owners: number[] = [];

  /** Adds a piece. Its offset is in the file, or in the memory. */
  add(owner: number, isWhole: boolean, offset: number, length: number): void {
    this.numbers.push(isWhole ? 1 : 0, offset, length);
    this.owners.push(owner);
    this.count++;
    this.bytes += length;
  }

  isWhole(index: number): boolean {
    return this.numbers[index * NUMBERS] === 1;
  }

  offset(index: number): number {
    return this.numbers[index * NUMBERS + 1]!;
  }

  length(index: number): number {
    return this.numbers[index * NUMBERS + 2]!;
  }

  /** The path and stamp of each piece's file, where the owners are indices into `files`. */
  filesIn(files: Files): { paths: Paths; stamps: Buffer } {
    const [paths, stamps] = [new Paths(), new Pool(this.count * STAMP_SIZE)];
    for (const owner of this.owners) {
      paths.addFrom(files.paths, owner);
      stamps.add(files.stampView, owner * STAMP_SIZE, STAMP_SIZE);
    }
    return { paths, stamps: stamps.data };
  }
}
