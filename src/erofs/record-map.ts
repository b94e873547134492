import { BLOCK } from '../base/algorithms.js';
import { show } from '../base/escape.js';
import { decimalTime, DIRECTORY, typeOf } from '../tree/inode.js';
import type { ImageReader, StoredInode } from './reader.js';
import { CHUNKED, DIRENT, HEADER, inodeSize, MIN_CHUNK_BITS, SUPERBLOCK, XATTR_HEADER } from './records.js';
import type { Located, StoredDirectory } from './traverse.js';
import type { StoredXattr } from './xattr-reader.js';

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

const xattrFields = ({ name, value }: StoredXattr): ImageRecord['fields'] => ({
  name: show(name),
  value: show(value),
});

function* inodeRecords(reader: ImageReader, located: Located): Generator<ImageRecord> {
  const { nid, offset, record, xattrs, inBlocks, tail, tailOffset } = located.inode;
  const { isExtended, layout, mode, nlink, size, u, ino, uid, gid, mtime, xattrSize } = record;
  const path = show(located.path);
  const form = isExtended ? 'extended' : 'compact';
  const fields = {
    nid,
    ino,
    form,
    layout,
    mode: mode.toString(8),
    nlink,
    uid,
    gid,
    size,
    u,
    mtime: decimalTime(mtime),
  };
  yield { offset, size: inodeSize(isExtended), kind: 'inode', path, fields };

  if (xattrSize > 0) {
    const at = tailOffset - xattrSize;
    const count = reader.bytes.data[at + XATTR_HEADER.sharedCount]!;
    const filter = reader.bytes.view
      .getUint32(at + XATTR_HEADER.filter, true)
      .toString(16)
      .padStart(8, '0');
    const shared = xattrs
      .slice(xattrs.length - count)
      .map((xattr) => xattr.offset)
      .join(',');
    yield {
      offset: at,
      size: XATTR_HEADER.end + 4 * count,
      kind: 'xattr-header',
      path,
      fields: { filter, shared },
    };
    for (const xattr of xattrs.slice(0, xattrs.length - count))
      yield { offset: xattr.offset, size: xattr.size, kind: 'xattr', path, fields: xattrFields(xattr) };
  }
  if (layout === CHUNKED) {
    const bits = MIN_CHUNK_BITS + (u & 31);
    const length = 4 * Math.ceil(size / 2 ** bits);
    // A list that does not fit here lies in a block whose number the image does not keep.
    if ((tailOffset % BLOCK) + length <= BLOCK)
      yield { offset: tailOffset, size: length, kind: 'chunks', path, fields: { bits } };
  } else if (typeOf(record) !== DIRECTORY) {
    if (inBlocks > 0) yield { offset: u * BLOCK, size: inBlocks, kind: 'data', path, fields: {} };
    if (tail > 0) yield { offset: tailOffset, size: tail, kind: 'data', path, fields: {} };
  }
}

function* entryRecords(directory: StoredDirectory): Generator<ImageRecord> {
  const path = show(directory.path);
  const entries = [...directory.dots, ...directory.children.map(({ entry }) => entry)].sort(
    (a, b) => a.offset - b.offset,
  );
  let size = 0;
  for (const [index, { offset, name, nid, type }] of entries.entries()) {
    yield { offset, size: DIRENT.end, kind: 'dirent', path, fields: { name: show(name), nid, type } };
    size += name.length;
    if (entries[index + 1]?.offset === offset + DIRENT.end) continue;
    yield { offset: offset + DIRENT.end, size, kind: 'names', path, fields: {} };
    size = 0;
  }
}

/** Every record, by offset. What lies between them is padding. */
export function mapRecords(reader: ImageReader, directories: Iterable<StoredDirectory>): ImageRecord[] {
  const { formatVersion, hasAcl, rootNid, inodeCount, blockCount, buildTime, inodeBase, xattrBase } =
    reader.superblock;
  const fields = { rootNid, inodeCount, blockCount, buildTime: decimalTime(buildTime), inodeBase, xattrBase };
  const records: ImageRecord[] = [
    { offset: 0, size: HEADER.end, kind: 'header', fields: { formatVersion, hasAcl: Number(hasAcl) } },
    { offset: SUPERBLOCK.magic, size: SUPERBLOCK.end - SUPERBLOCK.magic, kind: 'superblock', fields },
  ];
  const seen = new Set<StoredInode>();
  for (const directory of directories) {
    for (const record of entryRecords(directory)) records.push(record);
    for (const located of [directory, ...directory.children]) {
      if (!seen.has(located.inode)) for (const record of inodeRecords(reader, located)) records.push(record);
      seen.add(located.inode);
    }
  }
  for (const xattr of reader.xattrs.shared.values())
    records.push({
      offset: xattr.offset,
      size: xattr.size,
      kind: 'shared-xattr',
      fields: xattrFields(xattr),
    });
  return records.sort((a, b) => a.offset - b.offset);
}
