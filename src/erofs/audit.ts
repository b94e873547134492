// What a sound image must satisfy beyond being readable.
import { BLOCK } from '../base/algorithms.js';
import type { ComposefsError } from '../base/errors.js';
import { quote } from '../base/escape.js';
import { DIRECTORY, REGULAR, typeName, typeOf, xattrValue } from '../tree/inode.js';
import { imageError } from './image-bytes.js';
import { METACOPY, REDIRECT } from './overlay-names.js';
import type { ImageReader, StoredInode } from './reader.js';
import { CHUNKED, DIRENT_TYPES, inodeSize, SUPERBLOCK, XATTR_HEADER } from './records.js';
import type { Located, StoredDirectory } from './traverse.js';

type Report = (fault: string, offset: number, path?: string) => void;

function auditDirectory(
  { path, inode, parentNid, dots, children }: StoredDirectory,
  isWhole: boolean,
  report: Report,
): void {
  for (const [name, nid] of [
    ['.', inode.nid],
    ['..', parentNid],
  ] as const) {
    const entry = dots.find((dot) => dot.name === name);
    if (!entry && isWhole) report(`the entry "${name}" is missing`, inode.offset, path);
    if (entry && (entry.nid !== nid || entry.type !== DIRENT_TYPES.get(DIRECTORY)))
      report(`the entry "${name}" is wrong`, entry.offset, path);
  }
  let links = 2;
  for (const {
    entry,
    inode: { record },
    path: below,
  } of children) {
    if (typeOf(record) === DIRECTORY) links++;
    if (entry.type !== DIRENT_TYPES.get(typeOf(record)))
      report(`the entry has type ${entry.type}, but its inode is a ${typeName(record)}`, entry.offset, below);
  }
  if (isWhole && inode.record.nlink !== links)
    report(`the link count is ${inode.record.nlink}, and should be ${links}`, inode.offset, path);
}

function auditInode(
  reader: ImageReader,
  { path, inode: { record, xattrs, offset } }: Located,
  report: Report,
): void {
  if (xattrs.length > 0 && reader.superblock.hasXattrFilters) {
    const at = offset + inodeSize(record.isExtended) + XATTR_HEADER.filter;
    const filter = reader.bytes.view.getInt32(at, true);
    const hidden = xattrs.find(({ filterBit }) => filter & filterBit);
    if (hidden) report(`the xattr filter hides ${quote(hidden.name)} from the kernel`, at, path);
  }
  if (typeOf(record) !== REGULAR) return;
  // In each case a mount would serve other data than we report.
  const redirect = xattrValue(xattrs, REDIRECT);
  if (xattrValue(xattrs, METACOPY) === undefined) {
    if (redirect !== undefined && record.layout === CHUNKED && record.size > 0)
      report('the file has a payload but no metacopy xattr', offset, path);
  } else if (redirect !== undefined && record.size === 0) report('an empty file has a payload', offset, path);
  else if (redirect !== undefined && !redirect.startsWith('/'))
    report('the redirect xattr is not absolute', offset, path);
}

/** `isWhole`: nothing was left out as damaged, so counts can be checked. */
export function auditImage(
  reader: ImageReader,
  directories: readonly StoredDirectory[],
  isWhole: boolean,
): ComposefsError[] {
  const faults: ComposefsError[] = [];
  const report: Report = (fault, offset, path) => faults.push(imageError(fault, offset, path));
  const seen = new Set<StoredInode>();
  const visit = (located: Located): void => {
    if (!seen.has(located.inode)) auditInode(reader, located, report);
    seen.add(located.inode);
  };
  for (const directory of directories) {
    visit(directory);
    auditDirectory(directory, isWhole, report);
    directory.children.forEach(visit);
  }

  const { inodeCount, blockCount } = reader.superblock;
  const { length } = reader.bytes.data;
  if (isWhole && inodeCount !== seen.size)
    report(`the superblock counts ${inodeCount} inodes, but there are ${seen.size}`, SUPERBLOCK.inodeCount);
  if (blockCount * BLOCK !== length)
    report(
      `the superblock counts ${blockCount * BLOCK} bytes, but the file has ${length}`,
      SUPERBLOCK.blockCount,
    );
  return faults;
}
