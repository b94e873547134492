// Rewrites a tree for overlayfs. The xattrs of external files are made later, in xattr-table.ts.
import { asBytes } from '../base/bytes.js';
import { upsert } from '../base/lists.js';
import {
  CHARACTER_DEVICE,
  isWhiteout,
  newInode,
  NO_XATTRS,
  REGULAR,
  withXattrs,
  type Directory,
  type Inode,
  type Xattrs,
} from '../tree/inode.js';
import { numberInodes, type Order } from './order.js';
import {
  ESCAPED_OVERLAY,
  OVERLAY,
  parentMarks,
  ROOT_OPAQUE,
  STUB_NAMES,
  WHITEOUT_MARKS,
} from './overlay-names.js';
import { chooseVersion, type VersionOptions } from './version.js';

function stubFor({ uid, gid, mtime, xattrs }: Directory): Inode {
  return {
    ...newInode(CHARACTER_DEVICE | 0o644),
    uid,
    gid,
    mtime,
    xattrs: xattrs.filter(({ name }) => name === 'security.selinux'),
  };
}

function escapeOverlayXattrs(xattrs: Xattrs): Xattrs {
  if (!xattrs.some(({ name }) => name.startsWith(OVERLAY))) return xattrs;
  return xattrs.map(({ name, value }) => ({
    name: name.startsWith(OVERLAY) ? asBytes(ESCAPED_OVERLAY + name.slice(OVERLAY.length)) : name,
    value,
  }));
}

/** Leaves the tree as it is: an inode that changes is replaced in the order by a copy. */
export function rewriteForOverlay(
  root: Directory,
  options: VersionOptions,
): { order: Order; version: number } {
  const stub = stubFor(root);
  const children = new Map([...STUB_NAMES.map((name) => [name, stub] as const), ...root.children]);
  const order = numberInodes({ ...root, children });
  const { inodes, parents } = order;
  const mark = (ino: number, marks: Xattrs): Inode =>
    (inodes[ino] = { ...inodes[ino]!, xattrs: withXattrs(inodes[ino]!.xattrs, marks) });

  const escaped = new Map<Xattrs, Xattrs>();
  const whiteoutParents = new Set<number>();
  for (let ino = 0; ino < inodes.length; ino++) {
    const inode = inodes[ino]!;
    if (inode.xattrs !== NO_XATTRS) {
      const xattrs = upsert(escaped, inode.xattrs, () => escapeOverlayXattrs(inode.xattrs));
      if (xattrs !== inode.xattrs) inodes[ino] = { ...inode, xattrs };
    }
    if (isWhiteout(inode) && inode !== stub) {
      Object.assign(mark(ino, WHITEOUT_MARKS), { mode: REGULAR | (inode.mode & 0o7777), size: 0 });
      whiteoutParents.add(parents[ino]!);
    }
  }

  const version = chooseVersion(options, whiteoutParents.size > 0);
  for (const ino of whiteoutParents) mark(ino, parentMarks(version));
  mark(0, ROOT_OPAQUE);
  return { order, version };
}
