// Turns stored inodes back into what the tree had before it was rewritten for overlayfs.
import { asBytes } from '../base/bytes.js';
import {
  CHARACTER_DEVICE,
  compareTimes,
  isDevice,
  newInode,
  NO_XATTRS,
  REGULAR,
  SYMLINK,
  typeOf,
  xattrValue,
  type Inode,
  type Xattr,
  type Xattrs,
} from '../tree/inode.js';
import {
  digestInMetacopy,
  ESCAPED_OVERLAY,
  METACOPY,
  OVERLAY,
  parentMarks,
  REDIRECT,
  WHITEOUT_MARKS,
} from './overlay-names.js';
import type { ImageReader, StoredInode } from './reader.js';
import { CHUNKED } from './records.js';
import type { Located } from './traverse.js';

const ALL_MARKS = [...WHITEOUT_MARKS, ...parentMarks(0)];

export const hasMarks = ({ xattrs }: StoredInode, marks: Xattrs): boolean =>
  marks.every(({ name, value }) => xattrValue(xattrs, name) === value);

export class InodeRestorer {
  /** Neighbours usually have the same shared xattrs, and then get the same list. */
  private last = NO_XATTRS;

  constructor(private readonly reader: ImageReader) {}

  /** As the C tools list it: they hide the marks of whiteouts wherever those stand. */
  asListed(located: Located): Inode {
    const { record, xattrs } = located.inode;
    const inode = this.restore(located, ALL_MARKS);
    if (typeOf(record) === REGULAR && xattrValue(xattrs, WHITEOUT_MARKS[0]!.name) !== undefined)
      makeWhiteout(inode);
    return inode;
  }

  /** With all its marks, and so that it is written in the same form again. */
  asBuilt(located: Located): Inode {
    const { record } = located.inode;
    const inode = this.restore(located, NO_XATTRS);
    const { buildTime, formatVersion } = this.reader.superblock;
    const couldBeCompact =
      Math.max(record.nlink, record.uid, record.gid) <= 0xffff && compareTimes(record.mtime, buildTime) === 0;
    const hasSize = inode.children !== undefined || typeOf(inode) === REGULAR || typeOf(inode) === SYMLINK;
    // Only a large stated size makes such an inode extended.
    if (record.isExtended && couldBeCompact && !hasSize && formatVersion < 2) inode.size = 2 ** 32;
    return inode;
  }

  /** Takes marks off an inode that `asBuilt` gave. */
  unmark(inode: Inode, stored: StoredInode, marks: Xattrs): void {
    inode.xattrs = this.visibleXattrs(stored.xattrs, marks);
  }

  private restore({ path, inode: stored }: Located, hidden: Xattrs): Inode {
    const { record, xattrs } = stored;
    const inode = newInode(record.mode);
    inode.nlink = record.nlink;
    inode.uid = record.uid;
    inode.gid = record.gid;
    inode.size = record.size;
    inode.mtime = record.mtime;
    inode.xattrs = this.visibleXattrs(xattrs, hidden);
    if (isDevice(record)) inode.rdev = record.u;
    else if (typeOf(record) === SYMLINK) inode.payload = this.reader.data(stored, path);
    else if (typeOf(record) === REGULAR) {
      const metacopy = xattrValue(xattrs, METACOPY);
      const redirect = xattrValue(xattrs, REDIRECT) ?? '';
      inode.digest = metacopy ? digestInMetacopy(metacopy) : undefined;
      inode.payload = asBytes(redirect.startsWith('/') ? redirect.slice(1) : redirect) || undefined;
      // With a metacopy, overlayfs ignores what data the image has.
      if (record.layout !== CHUNKED && metacopy === undefined && record.size > 0)
        inode.content = this.reader.data(stored, path);
    }
    return inode;
  }

  private visibleXattrs(stored: Xattrs, hidden: Xattrs): Xattrs {
    const visible: Xattr[] = [];
    for (const xattr of stored) {
      const { name, value } = xattr;
      if (name === METACOPY || name === REDIRECT || xattrValue(hidden, name) !== undefined) continue;
      if (name.startsWith(ESCAPED_OVERLAY))
        visible.push({ name: asBytes(OVERLAY + name.slice(ESCAPED_OVERLAY.length)), value });
      else if (!name.startsWith(OVERLAY)) visible.push(xattr);
    }
    if (visible.length === 0) return NO_XATTRS;
    if (visible.length !== this.last.length || visible.some((xattr, index) => xattr !== this.last[index]))
      this.last = visible;
    return this.last;
  }
}

export function makeWhiteout(inode: Inode): void {
  Object.assign(inode, {
    mode: CHARACTER_DEVICE | (inode.mode & 0o7777),
    size: 0,
    payload: undefined,
    content: undefined,
    digest: undefined,
  });
}
