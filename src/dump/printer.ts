import { escapeByte } from '../base/escape.js';
import {
  NO_XATTRS,
  REGULAR,
  SYMLINK,
  typeOf,
  type Directory,
  type Inode,
  type Xattrs,
} from '../tree/inode.js';
import { linkGroups } from '../tree/hardlinks.js';
import { forEachInode, walk } from '../tree/walk.js';

const escaper = (unsafe: RegExp): ((bytes: string) => string) => {
  const all = new RegExp(unsafe, 'g');
  return (bytes) => (unsafe.test(bytes) ? bytes.replace(all, escapeByte) : bytes);
};

const escapeField = escaper(/[^!-[\]-~]/);
const escapeXattr = escaper(/[^!-<>-[\]-~]/);
const escapeKeepingSpaces = escaper(/[^ -[\]-~]/);

const optionalField = (bytes: string | undefined): string =>
  bytes === undefined ? '-' : bytes === '-' ? '\\x2d' : escapeField(bytes);

const xattrFields = (xattrs: Xattrs): string =>
  xattrs.map(({ name, value }) => ` ${escapeXattr(name)}=${escapeXattr(value)}`).join('');

/** The lines of a dump, which are ASCII. A link names its inode's primary path, even a later one. */
export function* dumpLines(root: Directory): Generator<string> {
  const primaryPaths = new Map<Inode, string>();
  for (const [inode, names] of linkGroups(root))
    primaryPaths.set(inode, names.find(({ isLink }) => !isLink)!.path);
  let last = { xattrs: NO_XATTRS, text: '' };

  for (const { path, inode, isLink } of walk(root)) {
    const { size, mode, nlink, uid, gid, rdev, mtime, xattrs } = inode;
    if (xattrs !== last.xattrs) last = { xattrs, text: xattrFields(xattrs) };
    const numbers = `${size} ${isLink ? '@' : ''}${mode.toString(8)} ${nlink} ${uid} ${gid} ${rdev} ${mtime.seconds}.${mtime.nanoseconds}`;
    const payload = optionalField(isLink ? primaryPaths.get(inode) : inode.payload);
    yield `${escapeField(path)} ${numbers} ${payload} ${optionalField(inode.content)} ${inode.digest ?? '-'}${last.text}`;
  }
}

/** What `composefs-info ls` prints. */
export function* listingLines(root: Directory): Generator<string> {
  for (const { path, inode, isLink } of walk(root)) {
    if (inode === root) continue;
    const shown = escapeKeepingSpaces(path);
    if (inode.children) yield `${shown}/\t`;
    else if (isLink || inode.payload === undefined) yield shown;
    else yield `${shown}\t${typeOf(inode) === SYMLINK ? '->' : '@'} ${escapeField(inode.payload)}`;
  }
}

export function addPayloads(root: Directory, payloads: Set<string>): void {
  forEachInode(root, (inode) => {
    if (typeOf(inode) === REGULAR && inode.payload !== undefined) payloads.add(inode.payload);
  });
}
