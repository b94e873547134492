// File types, device numbers and xattrs.
import type { Bytes } from '../../base/bytes.js';

export interface Xattr {
  readonly name: Bytes;
  readonly value: Bytes;
}

/** An inode's xattrs, with distinct names in any order. A list is never changed in place, so that rows can share it. */
export type Xattrs = readonly Xattr[];

/** The bits of a mode that hold the file's type, whose values follow. See inode(7). */
export const TYPE_MASK = 0o170000;
export const FIFO = 0o010000;
export const CHARACTER_DEVICE = 0o020000;
export const DIRECTORY = 0o040000;
export const BLOCK_DEVICE = 0o060000;
export const REGULAR = 0o100000;
export const SYMLINK = 0o120000;
export const SOCKET = 0o140000;

export type FileType =
  'file' | 'directory' | 'symlink' | 'character-device' | 'block-device' | 'fifo' | 'socket';

export const FILE_TYPES: ReadonlyMap<number, FileType> = new Map([
  [REGULAR, 'file'],
  [DIRECTORY, 'directory'],
  [SYMLINK, 'symlink'],
  [CHARACTER_DEVICE, 'character-device'],
  [BLOCK_DEVICE, 'block-device'],
  [FIFO, 'fifo'],
  [SOCKET, 'socket'],
]);

export const NO_XATTRS: Xattrs = [];

interface HasMode {
  mode: number;
}

export const typeOf = ({ mode }: HasMode): number => mode & TYPE_MASK;
export const typeName = (inode: HasMode): FileType => FILE_TYPES.get(typeOf(inode))!;
export const isDevice = (inode: HasMode): boolean =>
  typeOf(inode) === CHARACTER_DEVICE || typeOf(inode) === BLOCK_DEVICE;

/** Linux's 32-bit device number: 12 bits of major, around which the 20 bits of minor are split. */
export const deviceNumber = (major: number, minor: number): number =>
  ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;

export const splitDevice = (rdev: number): { major: number; minor: number } => ({
  major: (rdev >>> 8) & 0xfff,
  minor: (rdev & 0xff) | ((rdev >>> 12) & 0xfff00),
});

export const xattrValue = (xattrs: Xattrs, name: string): Bytes | undefined =>
  xattrs.find((xattr) => xattr.name === name)?.value;

/** A new list in which `added` replace the xattrs of the same names. */
export const withXattrs = (xattrs: Xattrs, added: Xattrs): Xattrs => [
  ...xattrs.filter(({ name }) => xattrValue(added, name) === undefined),
  ...added,
];

export const xattrList = (byName: ReadonlyMap<Bytes, Bytes>): Xattrs =>
  byName.size === 0 ? NO_XATTRS : [...byName].map(([name, value]) => ({ name, value }));

/** The permission bits that git would record, as a checkout with umask 022 has them. */
export const normalMode = (mode: number, isDirectory: boolean): number =>
  isDirectory || mode & 0o100 ? 0o755 : 0o644;

export const CAPABILITY = 'security.capability';

/** Whether an xattr grants or withholds access. No option may drop such a one in silence. */
export const isAboutAccess = (name: string): boolean =>
  name === CAPABILITY || name === 'system.posix_acl_access' || name === 'system.posix_acl_default';
