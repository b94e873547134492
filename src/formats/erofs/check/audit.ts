// Finds the faults of an image that do not stop it from being read, such as wrong counts and types.
import { BLOCK } from '../../../base/algorithms.js';
import { childPath, type Bytes } from '../../../base/bytes.js';
import type { ComposefsError } from '../../../base/errors.js';
import { quote } from '../../../base/escape.js';
import { DIRECTORY, REGULAR, TYPE_MASK, typeName } from '../../tree/metadata.js';
import type { Table } from '../../tree/table.js';
import type { EntryReader } from '../read/entry-reader.js';
import { imageError } from '../read/image-bytes.js';
import type { Image } from '../read/image.js';
import type { InodeReader } from '../read/inode-reader.js';
import { ESCAPED_OVERLAY, METACOPY, OVERLAY, REDIRECT, ROOT_OPAQUE } from '../overlay-names.js';
import {
  CHUNK_BITS_MASK,
  CHUNKED,
  direntType,
  FEATURE_MTIME,
  FEATURE_XATTR_FILTER,
  INODE_SLOT,
  SUPERBLOCK,
  XATTR_HEADER,
} from '../records.js';
import type { Observer, StoredDirectory } from '../read/walker.js';
import { filterBit, splitName } from '../xattr-names.js';
import { NO_XATTR } from '../read/xattr-reader.js';

const SLASH = 47;
/** Where the audit gives up: a wrecked image can have as many faults as bytes, each with a long path. */
const MAX_FAULTS = 10_000;

const [METACOPY_BIT, REDIRECT_BIT] = [METACOPY, REDIRECT]
  .map(splitName)
  .map(({ index, rest }) => filterBit(index, rest)) as [number, number];

/** Checks what a sound image must satisfy beyond being readable, and gathers every fault. */
export class Audit implements Observer {
  readonly faults: ComposefsError[] = [];
  /** Nothing has been left out as damaged, so counts can be checked. */
  private isWhole = true;
  private inodes = 0;
  private current = { row: -1, dots: 0, links: 2, isWhole: true };

  constructor(private readonly image: Image) {}

  fault(error: ComposefsError): void {
    this.isWhole = this.current.isWhole = false;
    this.add(error);
  }

  inode(inode: InodeReader, path: () => Bytes): void {
    this.inodes++;
    const fault = this.filterFault(inode) ?? this.formFault(inode) ?? this.overlayFault(inode);
    if (fault) this.add(imageError(fault, inode.offset, path()));
  }

  entry(entry: EntryReader, mode: number, directory: StoredDirectory, table: Table): void {
    if (this.current.row !== directory.row)
      this.current = { row: directory.row, dots: 0, links: 2, isWhole: true };
    if ((mode & TYPE_MASK) === DIRECTORY) this.current.links++;
    if (mode === 0) {
      this.current.dots++;
      const isRight =
        entry.type === direntType(DIRECTORY) &&
        entry.nid === (entry.nameLength === 1 ? directory.nid : directory.parentNid);
      if (!isRight)
        this.add(imageError(`the entry "${entry.name}" is wrong`, entry.offset, table.path(directory.row)));
    } else if (entry.type !== direntType(mode)) {
      this.add(
        imageError(
          `the entry has type ${entry.type}, but its inode is a ${typeName({ mode })}`,
          entry.offset,
          childPath(table.path(directory.row), entry.name),
        ),
      );
    }
  }

  directory({ row, nid }: StoredDirectory, table: Table): void {
    const { dots, links, isWhole } =
      this.current.row === row ? this.current : { dots: 0, links: 2, isWhole: true };
    const report = (fault: string): void =>
      this.add(imageError(fault, this.image.superblock.inodeBase + nid * INODE_SLOT, table.path(row)));
    if (dots < 2) report('the entry "." or ".." is missing');
    if (isWhole && table.nlink[row] !== links)
      report(`the link count is ${table.nlink[row]}, and should be ${links}`);
  }

  /** Checks the superblock against what was found. Call it after the walk. */
  finish(): void {
    const { inodeCount, blockCount } = this.image.superblock;
    const { data, view } = this.image.bytes;
    const { length } = data;
    const unused = data.subarray(SUPERBLOCK.unused, SUPERBLOCK.end).findIndex((byte) => byte !== 0);
    if (unused >= 0 || view.getUint32(SUPERBLOCK.features, true) & ~(FEATURE_MTIME | FEATURE_XATTR_FILTER)) {
      this.add(
        imageError(
          'the superblock turns on a feature that composefs does not use',
          unused < 0 ? SUPERBLOCK.features : SUPERBLOCK.unused + unused,
        ),
      );
    }
    if (this.isWhole && inodeCount !== this.inodes)
      this.add(
        imageError(
          `the superblock counts ${inodeCount} inodes, but there are ${this.inodes}`,
          SUPERBLOCK.inodeCount,
        ),
      );
    if (blockCount * BLOCK !== length)
      this.add(
        imageError(
          `the superblock counts ${blockCount * BLOCK} bytes, but the file has ${length}`,
          SUPERBLOCK.blockCount,
        ),
      );
  }

  private add(error: ComposefsError): void {
    if (this.faults.push(error) >= MAX_FAULTS)
      throw imageError(`there are ${MAX_FAULTS} faults, and the rest was not read`, error.details.offset!);
  }

  private filterFault({ xattrs, areaAt }: InodeReader): string | undefined {
    if (xattrs.count === 0 || !this.image.superblock.hasXattrFilters) return undefined;
    const filter = this.image.bytes.view.getInt32(areaAt + XATTR_HEADER.filter, true);
    const hidden =
      xattrs.metacopy !== NO_XATTR && filter & METACOPY_BIT
        ? METACOPY
        : xattrs.redirect !== NO_XATTR && filter & REDIRECT_BIT
          ? REDIRECT
          : xattrs.others.find((xattr) => filter & xattr.filterBit)?.name;
    return hidden && `the xattr filter hides ${quote(hidden)} from the kernel`;
  }

  private formFault(inode: InodeReader): string | undefined {
    const { bytes, superblock } = this.image;
    if (superblock.formatVersion > 1 && !inode.isExtended)
      return 'the inode is compact, which none is in format 2';
    if (inode.layout !== CHUNKED) return undefined;
    const end = Math.min(inode.tailAt + inode.chunkListSize, bytes.data.length);
    for (let at = inode.tailAt; at < end; at++)
      if (bytes.data[at] !== 0xff) return 'a chunk of an external file is not a hole';
    return (inode.u & 0xffff) > CHUNK_BITS_MASK ? 'the chunk format is not known' : undefined;
  }

  /** A fault in the overlay xattrs, through which a mount would show something other than we report. */
  private overlayFault({ xattrs, layout, size, type }: InodeReader): string | undefined {
    const acted = xattrs.others.find(
      ({ name }) => name.startsWith(OVERLAY) && !name.startsWith(ESCAPED_OVERLAY),
    );
    // The root comes first, and is opaque.
    if (acted && !(this.inodes === 1 && acted.name === ROOT_OPAQUE[0]!.name))
      return `overlayfs would act on the xattr ${quote(acted.name)}`;
    if (type !== REGULAR)
      return xattrs.redirect === NO_XATTR && xattrs.metacopy === NO_XATTR
        ? undefined
        : 'only a regular file may have a redirect or a metacopy';
    if (xattrs.redirect === NO_XATTR) return undefined;
    if (xattrs.metacopy === NO_XATTR)
      return layout === CHUNKED && size > 0 ? 'the file has a payload but no metacopy xattr' : undefined;
    if (size === 0) return 'an empty file has a payload';
    return xattrs.redirectLength > 0 && this.image.bytes.data[xattrs.redirect] === SLASH
      ? undefined
      : 'the redirect xattr is not absolute';
  }
}
