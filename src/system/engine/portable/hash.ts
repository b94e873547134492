// Reads and hashes pieces of files with node:crypto.
import type * as Crypto from 'node:crypto';
import { fstatSync } from 'node:fs';
import { ALGORITHMS, BLOCK, type HashAlgorithm } from '../../../base/algorithms.js';
import { bufferForReads, readAllSync, withDescriptor } from '../../streams/descriptors.js';
import type { ReadOptions } from '../engine.js';
import type { Files } from '../files.js';
import { failure, type Folder } from '../../files/folder.js';
import { digestOfSmall, hashLevel } from '../merkle.js';
import { requireHere } from '../../here.js';
import { stampOf } from '../stamp.js';

let crypto: typeof Crypto | undefined;

/** Loading node:crypto takes a tenth of a small run, so it waits for its first use. */
const nodeCrypto = (): typeof Crypto => (crypto ??= requireHere('node:crypto') as typeof Crypto);

export function hashBlocks(hash: HashAlgorithm, blocks: Buffer, size = BLOCK): Buffer {
  // A string is far cheaper to make than a buffer.
  let hashes = '';
  for (let at = 0; at < blocks.length; at += size)
    hashes += nodeCrypto().hash(hash, blocks.subarray(at, at + size), 'binary');
  return Buffer.from(hashes, 'latin1');
}

let scratch: Buffer | undefined;

/**
 * Reads part of a file, and fails with `CHANGED` if the file is not as described. The result is valid until the next
 * call.
 */
export function readPiece(
  folder: Folder,
  files: Files,
  index: number,
  offset: number,
  length: number,
  { of }: ReadOptions,
): Buffer {
  scratch ??= bufferForReads(ALGORITHMS.sha256.pieceSize);
  const data = scratch.subarray(0, length);
  return withDescriptor(folder.openRegular(files.paths.text(index), of === 'store'), (fd) => {
    if (readAllSync(fd, data, offset) < length) throw failure('CHANGED');
    const stats = fstatSync(fd, { bigint: true });
    if (of === 'source' ? stampOf(stats) !== files.stamp(index) : Number(stats.size) !== files.size[index])
      throw failure('CHANGED');
    return data;
  });
}

/** The digest of a whole file, or the hash of the Merkle node over a part of a longer one. */
export function hashPiece(hash: HashAlgorithm, isWhole: boolean, data: Buffer): Buffer {
  if (isWhole) return digestOfSmall(hashBlocks, hash, data);
  return hashLevel(hashBlocks, hash, hashLevel(hashBlocks, hash, data));
}
