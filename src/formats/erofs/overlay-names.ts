// The xattrs through which an image speaks to overlayfs.
// See https://docs.kernel.org/filesystems/overlayfs.html and "What is changed for overlayfs" in docs/image-format.md.
import { ALGORITHMS } from '../../base/algorithms.js';
import { asBytes, EMPTY, type Bytes } from '../../base/bytes.js';
import type { Xattrs } from '../tree/metadata.js';

export const OVERLAY = 'trusted.overlay.';
/** The prefix of an escaped xattr. overlayfs shows it with one `overlay.` less, and does not act on it. */
export const ESCAPED_OVERLAY = `${OVERLAY}overlay.`;

export const METACOPY = asBytes(`${OVERLAY}metacopy`);
export const REDIRECT = asBytes(`${OVERLAY}redirect`);
export const ROOT_OPAQUE: Xattrs = [{ name: asBytes(`${OVERLAY}opaque`), value: asBytes('y') }];

/** A mark for an overlay stacked on ours, in both namespaces that it may read: `trusted.` and `user.`. */
const forOuterOverlay = (name: string, value: Bytes): Xattrs => [
  { name: asBytes(ESCAPED_OVERLAY + name), value },
  { name: asBytes(`user.overlay.${name}`), value },
];

/** The xattrs that make an empty file stand for a whiteout. */
export const WHITEOUT_MARKS = forOuterOverlay('whiteout', EMPTY);
const PARENT_MARKS = forOuterOverlay('whiteouts', EMPTY);
const PARENT_MARKS_SINCE_1 = [...PARENT_MARKS, ...forOuterOverlay('opaque', asBytes('x'))];

/** The marks of a directory that holds a whiteout. */
export const parentMarks = (version: number): Xattrs => (version === 0 ? PARENT_MARKS : PARENT_MARKS_SINCE_1);

/** Every mark that a whiteout or its directory can get. */
export const ALL_MARKS = [...WHITEOUT_MARKS, ...PARENT_MARKS_SINCE_1];

/** The names of a store's directories. The root hides them with whiteouts, for kernels without data-only layers. */
export const STUB_NAMES = Array.from({ length: 256 }, (_, byte) =>
  asBytes(byte.toString(16).padStart(2, '0')),
);

/** The bytes before the digest in a metacopy value: version 0, the length, no flags, and the algorithm. */
export const METACOPY_HEADER = 4;

/** The value of the metacopy xattr for a digest's raw bytes. With no digest it is empty. */
export function metacopyValue(digest: string): Bytes {
  const { number } = ALGORITHMS[digest.length === ALGORITHMS.sha256.size ? 'sha256' : 'sha512'];
  return asBytes(digest && String.fromCharCode(0, METACOPY_HEADER + digest.length, 0, number) + digest);
}

const DIGEST_SIZES = [0, ALGORITHMS.sha256.size, ALGORITHMS.sha512.size];

/** Whether a metacopy value, which must not be empty, has a header that fits its length and algorithm. */
export const isSoundMetacopy = (data: Buffer, at: number, length: number): boolean =>
  data[at] === 0 && data[at + 1] === length && DIGEST_SIZES[data[at + 3]!] === length - METACOPY_HEADER;
