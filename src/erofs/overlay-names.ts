// The xattrs through which an image speaks to overlayfs.
import { algorithmOf, ALGORITHMS } from '../base/algorithms.js';
import { asBytes, EMPTY, toBuffer, toBytes, type Bytes } from '../base/bytes.js';
import type { Xattrs } from '../tree/inode.js';

export const OVERLAY = 'trusted.overlay.';
/** overlayfs shows these with one `overlay.` less, and does not act on them. */
export const ESCAPED_OVERLAY = `${OVERLAY}overlay.`;

export const METACOPY = asBytes(`${OVERLAY}metacopy`);
export const REDIRECT = asBytes(`${OVERLAY}redirect`);
export const ROOT_OPAQUE: Xattrs = [{ name: asBytes(`${OVERLAY}opaque`), value: asBytes('y') }];

/** For an overlay stacked on ours, which reads the `trusted.` or the `user.` namespace. */
const forOuterOverlay = (name: string, value: Bytes): Xattrs => [
  { name: asBytes(ESCAPED_OVERLAY + name), value },
  { name: asBytes(`user.overlay.${name}`), value },
];

export const WHITEOUT_MARKS = forOuterOverlay('whiteout', EMPTY);
const PARENT_MARKS = forOuterOverlay('whiteouts', EMPTY);
const PARENT_MARKS_SINCE_1 = [...PARENT_MARKS, ...forOuterOverlay('opaque', asBytes('x'))];

/** What a directory that holds a whiteout gets. */
export const parentMarks = (version: number): Xattrs => (version === 0 ? PARENT_MARKS : PARENT_MARKS_SINCE_1);

/** The names of a store's directories. The root hides them with whiteouts, for kernels without data-only layers. */
export const STUB_NAMES = Array.from({ length: 256 }, (_, byte) =>
  asBytes(byte.toString(16).padStart(2, '0')),
);

export const metacopySize = (digest: string): number => (digest === '' ? 0 : 4 + digest.length / 2);

/** Version 0, the length, no flags, the algorithm, and the digest. With no digest it is empty. */
export function setMetacopy(data: Buffer, at: number, digest: string): void {
  if (digest === '') return;
  data[at + 1] = metacopySize(digest);
  data[at + 3] = ALGORITHMS[algorithmOf(digest)].number;
  for (let from = 0, to = at + 4; from < digest.length; from += 2) {
    const high = digest.charCodeAt(from);
    const low = digest.charCodeAt(from + 1);
    // Letters have bit 6 set, and their low bits count from 1.
    data[to++] = (((high & 15) + (high >> 6) * 9) << 4) | ((low & 15) + (low >> 6) * 9);
  }
}

export function metacopyValue(digest: string): Bytes {
  const value = Buffer.alloc(metacopySize(digest));
  setMetacopy(value, 0, digest);
  return toBytes(value);
}

const DIGEST_SIZES = [0, ALGORITHMS.sha256.size, ALGORITHMS.sha512.size];

export function isSoundMetacopy(value: Bytes): boolean {
  const size = 4 + (DIGEST_SIZES[value.charCodeAt(3)] ?? NaN);
  return value === '' || (value.charCodeAt(0) === 0 && value.charCodeAt(1) === size && value.length === size);
}

export const digestInMetacopy = (value: Bytes): string | undefined =>
  toBuffer(value).toString('hex', 4) || undefined;
