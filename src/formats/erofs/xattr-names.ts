// How EROFS stores an xattr's name: a numbered prefix and the rest, and a bit in the inode's filter.
import { xxHash32 } from 'js-xxhash';
import { asBytes, toBuffer } from '../../base/bytes.js';

export const ACL_ACCESS = asBytes('system.posix_acl_access');
export const ACL_DEFAULT = asBytes('system.posix_acl_default');

/** An entry stores its name as an index into this list, and the rest. */
export const XATTR_PREFIXES: readonly string[] = [
  '',
  'user.',
  ACL_ACCESS,
  ACL_DEFAULT,
  'trusted.',
  'lustre.',
  'security.',
];

/** The index of `lustre.`. Readers know this prefix, but the C writer never uses it. */
export const LUSTRE = 5;

export function splitName(name: string): { index: number; rest: string } {
  const index = XATTR_PREFIXES.findLastIndex((prefix, at) => at !== LUSTRE && name.startsWith(prefix));
  return { index, rest: name.slice(XATTR_PREFIXES[index]!.length) };
}

const FILTER_SEED = 0x25bbe08f;

/** The bit that an xattr clears in its inode's filter. The kernel trusts a set bit to mean "absent". */
export const filterBit = (index: number, rest: string): number =>
  1 << (xxHash32(toBuffer(rest), FILTER_SEED + index) & 31);
