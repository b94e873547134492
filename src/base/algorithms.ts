import { invalidOption } from './errors.js';

export type HashAlgorithm = 'sha256' | 'sha512';

/** The block size of fs-verity and of EROFS, as composefs uses them. */
export const BLOCK = 4096;

/** `number` is fs-verity's. A piece is the data under one node of the Merkle tree. */
export const ALGORITHMS = {
  sha256: { number: 1, size: 32, pieceSize: (BLOCK / 32) * BLOCK },
  sha512: { number: 2, size: 64, pieceSize: (BLOCK / 64) * BLOCK },
} as const;

export const HASHES: readonly HashAlgorithm[] = ['sha256', 'sha512'];

export const algorithmOf = (hexDigest: string): HashAlgorithm =>
  hexDigest.length === 128 ? 'sha512' : 'sha256';

export const isHexDigest = (text: string): boolean =>
  (text.length === 64 || text.length === 128) && !/[^\da-fA-F]/.test(text);

export function chosenHash({ hash = 'sha256' }: { hash?: HashAlgorithm }): HashAlgorithm {
  if (!HASHES.includes(hash)) throw invalidOption(`the hash must be sha256 or sha512, not ${hash}`);
  return hash;
}
