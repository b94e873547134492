import { BLOCK } from '../base/algorithms.js';
import { asBytes, bytesAt, EMPTY, type Bytes } from '../base/bytes.js';
import { quote } from '../base/escape.js';
import {
  CHARACTER_DEVICE,
  DIRECTORY,
  FILE_TYPES,
  REGULAR,
  SYMLINK,
  typeOf,
  xattrValue,
} from '../tree/inode.js';
import { MAX_NAME, MAX_TARGET } from '../tree/limits.js';
import { ImageBytes, imageError, type LazyImage } from './image-bytes.js';
import { isSoundMetacopy, METACOPY } from './overlay-names.js';
import {
  CHUNKED,
  DIRENT,
  getInode,
  getU64,
  INODE_SLOT,
  inodeSize,
  isExtendedAt,
  PLAIN,
  SUPERBLOCK,
  WITH_TAIL,
  type InodeRecord,
} from './records.js';
import { readSuperblock, type Superblock } from './superblock.js';
import { XattrReader, type StoredXattr } from './xattr-reader.js';

/** Far above what any writer puts inline, and below the longest string. */
const MAX_CONTENT = 2 ** 26;

export interface StoredInode {
  nid: number;
  offset: number;
  record: InodeRecord;
  xattrs: StoredXattr[];
  /** The data is `inBlocks` bytes from the block `record.u`, then `tail` bytes at `tailOffset`. */
  inBlocks: number;
  tail: number;
  tailOffset: number;
}

export interface StoredEntry {
  name: Bytes;
  nid: number;
  type: number;
  offset: number;
}

/** Reads the records of an untrusted image, one at a time. Each `path` is for messages. */
export class ImageReader {
  readonly bytes: ImageBytes;
  readonly superblock: Superblock;
  readonly xattrs: XattrReader;
  private readonly inodes = new Map<number, StoredInode>();

  constructor(source: Buffer | LazyImage) {
    const bytes = (this.bytes = new ImageBytes(source));
    bytes.need(0, Math.min(BLOCK, bytes.data.length), 'the header');
    this.superblock = readSuperblock(bytes.data.subarray(0, BLOCK), bytes.data.length);
    bytes.claim(0, SUPERBLOCK.end, 'the header');
    this.xattrs = new XattrReader(bytes, this.superblock.xattrBase);
  }

  root(): StoredInode {
    const root = this.inode(this.superblock.rootNid, '/');
    if (typeOf(root.record) !== DIRECTORY) throw imageError('the root is not a directory', root.offset, '/');
    return root;
  }

  inode(nid: number, path: string): StoredInode {
    let inode = this.inodes.get(nid);
    if (!inode) this.inodes.set(nid, (inode = this.readInode(nid, path)));
    return inode;
  }

  /** In formats 0 and 1, every real whiteout is a stub, and no part of the tree. */
  isStub({ record }: StoredInode): boolean {
    return typeOf(record) === CHARACTER_DEVICE && record.u === 0 && this.superblock.formatVersion < 2;
  }

  /** A symlink's target, or an inline file's content. */
  data({ record, inBlocks, tail, tailOffset }: StoredInode, path: string): Bytes {
    const { bytes } = this;
    const last = bytesAt(bytes.data, tailOffset, tailOffset + tail);
    if (inBlocks === 0) return last;
    bytes.need(record.u * BLOCK, inBlocks, 'the data', path);
    return asBytes(bytesAt(bytes.data, record.u * BLOCK, record.u * BLOCK + inBlocks) + last);
  }

  /** All of a directory's entries, `.` and `..` included. */
  entries(directory: StoredInode, path: string): StoredEntry[] {
    const entries: StoredEntry[] = [];
    for (let group = 0; group * BLOCK < directory.record.size; group++)
      this.readGroup(directory, group, entries, path);
    return entries;
  }

  /** Searches by halves, as the kernel does, and so reads few of a large directory's blocks. */
  find(directory: StoredInode, name: Bytes, path: string): StoredEntry | undefined {
    for (let low = 0, high = Math.ceil(directory.record.size / BLOCK); low < high;) {
      const middle = (low + high) >>> 1;
      const entries: StoredEntry[] = [];
      this.readGroup(directory, middle, entries, path);
      if (name < entries[0]!.name) high = middle;
      else if (name > entries.at(-1)!.name) low = middle + 1;
      else return entries.find((entry) => entry.name === name);
    }
    return undefined;
  }

  private readInode(nid: number, path: string): StoredInode {
    const { bytes, superblock } = this;
    const offset = superblock.inodeBase + nid * INODE_SLOT;
    bytes.need(offset, INODE_SLOT, 'the inode', path);
    const xattrsOffset = offset + inodeSize(isExtendedAt(bytes.view, offset));
    bytes.need(offset, xattrsOffset - offset, 'the inode', path);
    const record = getInode(bytes.view, offset, superblock.buildTime);
    const fault = recordFault(record);
    if (fault) throw imageError(fault, offset, path);

    const { layout, size, xattrSize } = record;
    const type = typeOf(record);
    const stored =
      layout !== CHUNKED && (type === REGULAR || type === DIRECTORY || type === SYMLINK) ? size : 0;
    const inBlocks = layout === WITH_TAIL && stored > 0 ? (Math.ceil(stored / BLOCK) - 1) * BLOCK : stored;
    const tail = stored - inBlocks;
    const tailOffset = xattrsOffset + xattrSize;
    if ((tailOffset % BLOCK) + tail > BLOCK)
      throw imageError('the data after the inode crosses a block boundary', tailOffset, path);
    bytes.claim(offset, tailOffset + tail - offset, 'the inode', path);
    bytes.need(offset, tailOffset + tail - offset, 'the inode', path);
    if (inBlocks > 0)
      bytes.claim(record.u * BLOCK, inBlocks, type === DIRECTORY ? 'the directory data' : 'the data', path);

    const xattrs = xattrSize === 0 ? [] : this.xattrs.readArea(xattrsOffset, xattrSize, path);
    const inode = { nid, offset, record, xattrs, inBlocks, tail, tailOffset };
    const contentFault = this.contentFault(inode, path);
    if (contentFault) throw imageError(contentFault, offset, path);
    return inode;
  }

  private contentFault(inode: StoredInode, path: string): string | undefined {
    const { record, xattrs } = inode;
    if (this.isStub(inode) && record.nlink > 1) return 'a whiteout device has more than one link';
    if (typeOf(record) === SYMLINK && this.data(inode, path).includes('\0'))
      return "a symlink's target holds a NUL";
    if (typeOf(record) !== REGULAR) return undefined;
    if (inode.inBlocks > MAX_CONTENT) return 'an inline file is too large';
    return isSoundMetacopy(xattrValue(xattrs, METACOPY) ?? EMPTY)
      ? undefined
      : 'the metacopy xattr is malformed';
  }

  private readGroup(directory: StoredInode, group: number, entries: StoredEntry[], path: string): void {
    const { bytes } = this;
    const { record, inBlocks, tailOffset } = directory;
    const start = group * BLOCK < inBlocks ? (record.u + group) * BLOCK : tailOffset;
    const size = Math.min(BLOCK, record.size - group * BLOCK);
    bytes.need(start, size, 'the directory data', path);
    const nameOffsetAt = (at: number): number => bytes.view.getUint16(start + at + DIRENT.nameOffset, true);

    const namesStart = size < DIRENT.end ? 0 : nameOffsetAt(0);
    if (namesStart === 0 || namesStart >= size || namesStart % DIRENT.end !== 0) {
      throw imageError("a directory's first name offset is not valid", start, path);
    }
    const text = bytesAt(bytes.data, start, start + size);
    for (let at = 0, from = namesStart; at < namesStart; at += DIRENT.end) {
      const offset = start + at;
      const isLast = at + DIRENT.end === namesStart;
      const nul = isLast ? text.indexOf('\0', from) : -1;
      const to = isLast ? (nul < 0 ? size : nul) : nameOffsetAt(at + DIRENT.end);
      if (to <= from || to > size || to - from > MAX_NAME)
        throw imageError('a name has an offset or length that is not valid', offset, path);
      const name = asBytes(text.slice(from, to));
      if (name.includes('/') || name.includes('\0'))
        throw imageError(`the name ${quote(name)} holds a slash or a NUL`, offset, path);
      const previous = entries.length > 0 ? entries[entries.length - 1]!.name : '';
      if (name <= previous)
        throw imageError(
          `the name ${quote(name)} is ${name === previous ? 'repeated' : 'out of order'}`,
          offset,
          path,
        );
      entries.push({
        name,
        nid: getU64(bytes.view, offset + DIRENT.nid),
        type: bytes.data[offset + DIRENT.type]!,
        offset,
      });
      from = to;
    }
  }
}

function recordFault(record: InodeRecord): string | undefined {
  const { layout, size } = record;
  const type = typeOf(record);
  if (!FILE_TYPES.has(type)) return `the mode ${record.mode.toString(8)} has no known file type`;
  if (layout !== PLAIN && layout !== WITH_TAIL && !(layout === CHUNKED && type === REGULAR))
    return `the inode has the unsupported data layout ${layout}`;
  if (size === Infinity) return 'the size is above 2^53';
  return type === SYMLINK && (size === 0 || size > MAX_TARGET)
    ? `a symlink's target has ${size} bytes`
    : undefined;
}
