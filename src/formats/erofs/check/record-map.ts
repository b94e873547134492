// Lists the records of an image with their offsets, to show its layout and to say what lies at an offset.
import type { Bytes } from '../../../base/bytes.js';
import { show } from '../../../base/escape.js';
import { sorted, type Steps } from '../../../base/steps.js';
import { decimalTime } from '../../../base/time.js';
import { DIRECTORY } from '../../tree/metadata.js';
import type { Table } from '../../tree/table.js';
import type { EntryReader } from '../read/entry-reader.js';
import type { Image } from '../read/image.js';
import type { InodeReader } from '../read/inode-reader.js';
import { readAsBuilt } from '../read/reader.js';
import type { Observer, StoredDirectory } from '../read/walker.js';
import { DIRENT, getTime, HEADER, INODE_SLOT, SUPERBLOCK, XATTR_HEADER } from '../records.js';

/** One record of an image. The `fields` are for people, and may change between releases. */
export interface ImageRecord {
  offset: number;
  size: number;
  kind:
    | 'header'
    | 'superblock'
    | 'inode'
    | 'xattr-header'
    | 'xattr'
    | 'shared-xattr'
    | 'dirent'
    | 'names'
    | 'data'
    | 'chunks';
  path?: string;
  fields: Record<string, string | number>;
}

/** Hands on each record with a function that describes it, because paths are slow to make. */
type RecordTaker = (
  offset: number,
  size: number,
  kind: ImageRecord['kind'],
  describe: () => Pick<ImageRecord, 'path' | 'fields'>,
) => void;

class Mapper implements Observer {
  private readonly shared = new Set<number>();

  constructor(
    private readonly image: Image,
    private readonly sink: RecordTaker,
  ) {
    const { formatVersion, hasAcl, rootNid, inodeCount, blockCount, buildTime, inodeBase, xattrBase } =
      image.superblock;
    const fields = {
      rootNid,
      inodeCount,
      blockCount,
      buildTime: decimalTime(buildTime),
      inodeBase,
      xattrBase,
    };
    sink(0, HEADER.end, 'header', () => ({ fields: { formatVersion, hasAcl: Number(hasAcl) } }));
    sink(SUPERBLOCK.magic, SUPERBLOCK.end - SUPERBLOCK.magic, 'superblock', () => ({ fields }));
  }

  inode(inode: InodeReader, path: () => Bytes): void {
    const { offset, areaAt, tailAt, layout, mode, nlink, uid, gid, size, u, ino } = inode;
    const add: Add = (at, length, kind, fields = () => ({})) =>
      length > 0 && this.sink(at, length, kind, () => ({ path: show(path()), fields: fields() }));
    add(offset, areaAt - offset, 'inode', () => ({
      nid: (offset - this.image.superblock.inodeBase) / INODE_SLOT,
      ino,
      form: inode.isExtended ? 'extended' : 'compact',
      layout,
      mode: mode.toString(8),
      nlink,
      uid,
      gid,
      size,
      u,
      mtime: decimalTime(getTime(this.image.bytes.view, inode.timeAt)),
    }));
    if (tailAt > areaAt) this.addXattrs(inode, add);
    add(tailAt, inode.chunkListSize, 'chunks');
    if (inode.type !== DIRECTORY) {
      add(inode.blocksAt, inode.inBlocks, 'data');
      add(tailAt, inode.tail, 'data');
    }
  }

  entry(entry: EntryReader, _mode: number, { row }: StoredDirectory, table: Table): void {
    const { offset, namesAt, nid, type } = entry;
    this.sink(offset, DIRENT.end, 'dirent', () => ({
      path: show(table.path(row)),
      fields: { name: show(entry.name), nid, type },
    }));
    if (offset + DIRENT.end === namesAt)
      this.sink(namesAt, entry.nameAt + entry.nameLength - namesAt, 'names', () => ({
        path: show(table.path(row)),
        fields: {},
      }));
  }

  directory(): void {
    // There is nothing to add: a directory's records came with its inode and its entries.
  }

  private addXattrs({ xattrs, areaAt }: InodeReader, add: Add): void {
    const { data, view } = this.image.bytes;
    const count = data[areaAt + XATTR_HEADER.sharedCount]!;
    const own = xattrs.entries.slice(0, xattrs.count);
    const shared = own.splice(own.length - count);
    const fieldsAt = (at: number): ImageRecord['fields'] => ({
      name: show(xattrs.decode(at).name),
      value: show(xattrs.decode(at).value),
    });
    add(areaAt, XATTR_HEADER.end + 4 * count, 'xattr-header', () => ({
      filter: view
        .getUint32(areaAt + XATTR_HEADER.filter, true)
        .toString(16)
        .padStart(8, '0'),
      shared: shared.join(),
    }));
    for (const at of own) add(at, xattrs.sizeAt(at), 'xattr', () => fieldsAt(at));
    for (const at of shared) {
      if (!this.shared.has(at))
        this.sink(at, xattrs.sizeAt(at), 'shared-xattr', () => ({ fields: fieldsAt(at) }));
      this.shared.add(at);
    }
  }
}

type Add = (
  offset: number,
  size: number,
  kind: ImageRecord['kind'],
  fields?: () => ImageRecord['fields'],
) => unknown;

/** Every record, by offset. What lies between them is padding. */
export function* mapRecords(image: Image): Steps<ImageRecord[]> {
  const records: ImageRecord[] = [];
  yield* readAsBuilt(
    image,
    new Mapper(image, (offset, size, kind, describe) => records.push({ offset, size, kind, ...describe() })),
  );
  return yield* sorted(records, (a, b) => a.offset - b.offset);
}

/** The last record that starts at or before `position`. */
export function* recordBefore(image: Image, position: number): Steps<ImageRecord> {
  let start = 0;
  let record: ImageRecord | undefined;
  yield* readAsBuilt(
    image,
    new Mapper(image, (offset) => offset <= position && (start = Math.max(start, offset))),
  );
  yield* readAsBuilt(
    image,
    new Mapper(
      image,
      (offset, size, kind, describe) => offset === start && (record = { offset, size, kind, ...describe() }),
    ),
  );
  return record!;
}
