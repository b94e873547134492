// Which hashes a tree uses.
import { ALGORITHMS, HASHES, type HashAlgorithm } from '../../base/algorithms.js';
import type { Table } from './table.js';

/** The hashes of the digests that a tree's files have. */
export const hashesIn = ({ digestLength, count }: Table): HashAlgorithm[] =>
  HASHES.filter((hash) => digestLength.subarray(0, count).includes(ALGORITHMS[hash].size));

/** The hash that an image was built with, as far as its files' digests show it. */
export const ownHashOf = (table: Table): HashAlgorithm | undefined => hashesIn(table).at(-1);
