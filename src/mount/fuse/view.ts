// An image's tree, as the kernel's own mount shows it. A node's number is its primary row plus one.
import { roundUp, toBuffer } from '../../base/bytes.js';
import { parentMarks, WHITEOUT_MARKS } from '../../formats/erofs/overlay-names.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import {
  DIRECTORY,
  REGULAR,
  SYMLINK,
  TYPE_MASK,
  withXattrs,
  type Xattrs,
} from '../../formats/tree/metadata.js';
import type { ServedFiles } from './files.js';
import { after } from './objects.js';
import {
  attributesReply,
  ENTRY_SIZE,
  entryReply,
  ERRNO,
  MAX_NAME,
  nameAt,
  NOTHING,
  OP,
  OPENED,
  openReply,
  readNumber,
  read32,
  seekReply,
  staleAttributesNotice,
  usualBlocks,
  statfsReply,
  WANTS,
  writeNumber,
  type Attributes,
  type Filesystem,
  type Reply,
  type FuseRequest,
  NEEDS_NO_OPENDIR,
  NOTICE,
  storeNotice,
  write32,
  type Notify,
} from './protocol.js';
import { getXattr, listXattrs } from './xattrs.js';

const DIRENT_SIZE = 24;
const DOT = 46;
const [X_OK, ANY_EXECUTE] = [1, 0o111];

export interface ViewSetting {
  formatVersion: number;
  /** The kernel checks modes and ACLs. */
  isShared: boolean;
  /** In a user namespace the kernel gives out neither ACLs nor trusted xattrs. */
  isInNamespace: boolean;
}

export class TreeView implements Filesystem {
  readonly wants: number;
  private readonly statfs: Buffer;
  /** The block counts of the files whose objects were found to take other space than their size suggests. */
  private readonly blocks = new Map<number, number>();
  private readonly wasOpened: Uint8Array;
  private readonly listing = Buffer.alloc(1 << 17);
  private offered = 0;
  private notify: Notify | undefined;
  /** Overlayfs shows a whiteout as an empty file, and marks it and its directory. */
  private readonly marks = new Map<number, Xattrs>();

  constructor(
    private readonly tree: SortedTree,
    private readonly files: ServedFiles,
    private readonly setting: ViewSetting,
  ) {
    const { count, size } = tree.table;
    let bytes = 0;
    for (let row = 0; row < count; row++) bytes += size[row]!;
    this.statfs = statfsReply(bytes, count);
    files.onBlocks = (row, blocks) => this.noteBlocks(row, blocks);
    this.wasOpened = new Uint8Array(tree.table.count);
    this.wants =
      WANTS.asyncRead | WANTS.readdirplus | WANTS.cachedSymlinks | (setting.isShared ? WANTS.acl : 0);
    for (const row of setting.formatVersion < 2 ? tree.table.whiteouts() : [])
      this.marks.set(row, WHITEOUT_MARKS).set(tree.table.parent[row]!, parentMarks(setting.formatVersion));
  }

  start(offered: number, notify: Notify): void {
    this.offered = offered;
    this.notify = notify;
  }

  answer({ op, node, uid, body }: FuseRequest): Reply | Promise<Reply> {
    const { table } = this.tree;
    const row = node - 1;
    switch (op) {
      case OP.lookup: {
        const name = nameAt(body, 0);
        if (name.length > MAX_NAME) return ERRNO.ENAMETOOLONG;
        const found = this.tree.find(row, name);
        return entryReply(found === undefined ? undefined : this.attributes(table.primary[found]!));
      }
      case OP.getattr:
        return attributesReply(this.attributes(row));
      case OP.readlink:
        return toBuffer(table.data(row) ?? '');
      case OP.access: {
        // Only a private mount is asked. Its owner may do what root may on the kernel's mount.
        const mayExecute = table.type(row) === DIRECTORY || table.mode[row]! & ANY_EXECUTE;
        return read32(body, 0) & X_OK && !mayExecute ? ERRNO.EACCES : NOTHING;
      }
      case OP.open:
        return after(this.files.open(row), (whole) => this.opened(row, whole));
      case OP.read:
        return this.files.read(row, readNumber(body, 8), read32(body, 16));
      case OP.lseek:
        return after(this.files.seek(row, readNumber(body, 8), read32(body, 16)), seekReply);
      case OP.release:
        this.files.release(readNumber(body, 0) - 1);
        return NOTHING;
      case OP.opendir:
        return this.offered & NEEDS_NO_OPENDIR
          ? ERRNO.ENOSYS
          : openReply(0, OPENED.keepCache | OPENED.cacheDirectory);
      case OP.readdir:
      case OP.readdirplus:
        return this.list(row, readNumber(body, 8), body.readUInt32LE(16), op === OP.readdirplus);
      case OP.releasedir:
        return NOTHING;
      case OP.getxattr:
        return getXattr(this.xattrs(row), nameAt(body, 8), read32(body, 0));
      case OP.listxattr: {
        const hidden = this.setting.isInNamespace
          ? /^(trusted\.|system\.posix_acl_)/
          : uid === 0
            ? undefined
            : /^trusted\./;
        return listXattrs(this.xattrs(row), hidden, read32(body, 0));
      }
      case OP.statfs:
        return this.statfs;
      default:
        return ERRNO.ENOSYS;
    }
  }

  /** A file's handle is its node's number. */
  private opened(row: number, whole: Buffer | undefined): Buffer {
    // Putting the data into the kernel's cache saves the reader a request. That is safe only at the first open: later,
    // a read that waits for us might have locked one of those pages.
    if (this.wasOpened[row] === 0 && whole?.length)
      this.notify?.(NOTICE.store, storeNotice(row + 1, whole.length), whole);
    this.wasOpened[row] = 1;
    return openReply(row + 1, OPENED.keepCache | OPENED.noFlush);
  }

  /** Like overlayfs, we tell an object's blocks once it has been opened. That is how `cp` sees that it has holes. */
  private noteBlocks(row: number, blocks: number): void {
    if (blocks === (this.blocks.get(row) ?? usualBlocks(this.tree.table.size[row]!))) return;
    this.blocks.set(row, blocks);
    this.notify?.(NOTICE.staleAttributes, staleAttributesNotice(row + 1), NOTHING);
  }

  private xattrs(row: number): Xattrs {
    const own = this.tree.table.xattrsOf(row);
    const marks = this.marks
      .get(row)
      ?.map(({ name, value }) => ({
        name: name.replace('overlay.overlay.', 'overlay.') as typeof name,
        value,
      }));
    return marks ? withXattrs(own, marks) : own;
  }

  private attributes(row: number): Attributes {
    const { table } = this.tree;
    const mode = table.mode[row]!;
    return {
      node: row + 1,
      size: table.type(row) === SYMLINK ? table.dataLength[row]! : table.size[row]!,
      blocks: this.blocks.get(row),
      secondsLow: table.secondsLow[row]!,
      secondsHigh: table.secondsHigh[row]!,
      nanoseconds: table.nanoseconds[row]!,
      mode: this.marks.get(row) === WHITEOUT_MARKS ? (mode & ~TYPE_MASK) | REGULAR : mode,
      nlink: table.nlink[row]!,
      uid: table.uid[row]!,
      gid: table.gid[row]!,
      rdev: table.rdev[row]!,
    };
  }

  /** Lists a directory from the offset `first`. An entry's offset is its place, counting "." and "..". */
  private list(directory: number, first: number, room: number, withEntries: boolean): Buffer {
    const { table } = this.tree;
    const [rows, data, head] = [this.tree.of(directory), this.listing, withEntries ? ENTRY_SIZE : 0];
    let at = 0;
    for (let place = first; place < rows.length + 2; place++) {
      const row = place === 0 ? directory : place === 1 ? table.parent[directory]! : rows[place - 2]!;
      const length = place < 2 ? place + 1 : table.nameLength[row]!;
      const end = at + head + roundUp(DIRENT_SIZE + length, 8);
      if (end > Math.min(room, data.length)) break;
      data.fill(0, at, end);
      const attributes = this.attributes(table.primary[row]!);
      if (withEntries && place >= 2) entryReply(attributes, data, at);
      writeNumber(data, attributes.node, at + head);
      writeNumber(data, place + 1, at + head + 8);
      write32(data, length, at + head + 16);
      write32(data, attributes.mode >> 12, at + head + 20);
      for (let index = 0; index < length; index++)
        data[at + head + DIRENT_SIZE + index] =
          place < 2 ? DOT : table.pool.data[table.nameAt[row]! + index]!;
      at = end;
    }
    return data.subarray(0, at);
  }
}
