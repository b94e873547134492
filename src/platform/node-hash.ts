import type * as Crypto from 'node:crypto';
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../base/algorithms.js';
import { roundUp } from '../base/bytes.js';
import { requireHere } from './package.js';

let crypto: typeof Crypto | undefined;

/** Loading node:crypto takes a tenth of a small run, so it waits for its first use. */
export function nodeHash(hash: HashAlgorithm, data: Buffer): Buffer {
  crypto ??= requireHere('node:crypto') as typeof Crypto;
  return crypto.hash(hash, data, 'buffer');
}

export function padToBlocks(data: Buffer): Buffer {
  return data.length % BLOCK === 0 ? data : Buffer.concat([data], roundUp(data.length, BLOCK));
}

/** The last step of an fs-verity digest. An empty file has no root. */
export function hashDescriptor(hash: HashAlgorithm, size: number, root: Buffer | undefined): Buffer {
  const descriptor = Buffer.alloc(256);
  descriptor.set([1, ALGORITHMS[hash].number, Math.log2(BLOCK)]);
  descriptor.writeBigUInt64LE(BigInt(size), 8);
  root?.copy(descriptor, 16);
  return nodeHash(hash, descriptor);
}
