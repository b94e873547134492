// The file of `--cache`: an index, and then the sections that it lists.
//
// Format 2 is the magic, a u32 version, the u32 length of the index, the index as JSON, and a SHA-256 of all that.
// The sections follow end to end, each with its SHA-256 in the index, so a run reads only those that it needs.
// Format 1 holds just a directory's digests. It is still written where there is nothing else, and is a section of
// format 2 otherwise.
import type * as Crypto from 'node:crypto';
import { ALGORITHMS } from '../../base/algorithms.js';
import { sum } from '../../base/lists.js';
import { requireHere } from '../../system/here.js';
import { CACHE_MAGIC } from './digest-cache.js';

const VERSION = 2;
const HEADER = CACHE_MAGIC.length + 8;
const CHECKSUM = 32;
const MAX_INDEX = 64 << 20;

/** The key of the section that holds a directory's digests. */
export const DIRECTORY_KEY = 'directory';

/** One thing that the cache remembers. The index lists the most recently used first. */
export interface Section {
  key: string;
  size: number;
  /** Its SHA-256 in hex. Empty for a directory's digests, which end in a checksum of their own. */
  checksum: string;
}

/** A section, and where it starts in its file. */
export type PlacedSection = Section & { offset: number };

/** node:crypto is loaded late, since a directory's cache does without it. */
export function checksumOf(parts: readonly Uint8Array[]): string {
  const hash = (requireHere('node:crypto') as typeof Crypto).createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest('hex');
}

const isListing = (item: unknown): item is [string, number, string] =>
  Array.isArray(item) &&
  typeof item[0] === 'string' &&
  Number.isSafeInteger(item[1]) &&
  item[1] >= 0 &&
  typeof item[2] === 'string';

function listingsIn(index: Buffer): [string, number, string][] | undefined {
  try {
    const listings: unknown = JSON.parse(index.toString());
    return Array.isArray(listings) && listings.every(isListing) ? listings : undefined;
  } catch {
    return undefined;
  }
}

/** Format 1 has its hash where format 2 has a length. That shows a damaged version, without reading the whole file. */
const namesAlgorithm = (header: Buffer): boolean =>
  Object.values(ALGORITHMS).some(({ number }) => number === header.readUInt32LE(CACHE_MAGIC.length + 4));

/** The sections of a file of `size` bytes, or what is wrong with it. `foreign` is a file that never was a cache. */
export function readIndex(
  size: number,
  read: (offset: number, length: number) => Buffer,
): PlacedSection[] | string {
  if (size === 0) return [];
  const header = read(0, Math.min(size, HEADER));
  if (!CACHE_MAGIC.startsWith(header.toString('latin1', 0, CACHE_MAGIC.length))) return 'foreign';
  if (size < HEADER + CHECKSUM || header.length < HEADER) return 'it is truncated';
  const version = header.readUInt32LE(CACHE_MAGIC.length);
  if (version === 1)
    return namesAlgorithm(header)
      ? [{ key: DIRECTORY_KEY, size, checksum: '', offset: 0 }]
      : 'it is damaged (its checksum is wrong)';
  if (version !== VERSION) return `it has format version ${version}, and this release reads 1 and ${VERSION}`;
  const length = header.readUInt32LE(CACHE_MAGIC.length + 4);
  if (length > MAX_INDEX || HEADER + length + CHECKSUM > size) return 'it is truncated';
  const index = read(HEADER, length);
  const listings =
    checksumOf([header, index]) === read(HEADER + length, CHECKSUM).toString('hex') && listingsIn(index);
  if (!listings) return 'it is damaged (its checksum is wrong)';
  let end = HEADER + length + CHECKSUM;
  const sections = listings.map(([key, bytes, checksum]) => {
    end += bytes;
    return { key, size: bytes, checksum, offset: end - bytes };
  });
  return end === size ? sections : end > size ? 'it is truncated' : 'it is damaged (data follows its end)';
}

/** What comes before the sections in a file. */
export function indexBytes(sections: readonly Section[]): Buffer[] {
  if (sections.every(({ key }) => key === DIRECTORY_KEY)) return [];
  const index = Buffer.from(JSON.stringify(sections.map(({ key, size, checksum }) => [key, size, checksum])));
  const header = Buffer.alloc(HEADER);
  header.writeUInt32LE(index.length, header.writeUInt32LE(VERSION, header.write(CACHE_MAGIC)));
  return [header, index, Buffer.from(checksumOf([header, index]), 'hex')];
}

/** The bytes that a section adds to a file, with its place in the index. */
export const costOf = ({ key, size, checksum }: Section): number =>
  size + JSON.stringify([key, size, checksum]).length + 1;

/** The bytes that a file has besides its sections' costs. */
export const FIXED_COST = HEADER + CHECKSUM + 1;

export const sizeOfParts = (parts: readonly Uint8Array[]): number => sum(parts, ({ length }) => length);
