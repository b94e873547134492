// The objects of an ostree repository, and how a file's checksum is made. docs/ostree.md has a summary.
// https://ostreedev.github.io/ostree/repo/
import { asBytes, bytesAt, compareBytes, EMPTY, toBuffer, type Bytes } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { nameFault, payloadFault, xattrsFault } from '../tree/limits.js';
import { DIRECTORY, REGULAR, SYMLINK, TYPE_MASK, type Xattrs } from '../tree/metadata.js';
import {
  container,
  dictionary,
  elements,
  Malformed,
  string,
  terminated,
  tuple,
  U32,
  U64,
  UNALIGNED,
  WITH_VARIANT,
  type Variant,
} from './gvariant.js';

export type ObjectType = 'commit' | 'commitmeta' | 'dirtree' | 'dirmeta' | 'file' | 'filez';

/** An object's path below `objects/`. A checksum is SHA-256, in hex. */
export const objectName = (checksum: string, type: ObjectType): Bytes =>
  asBytes(`${checksum.slice(0, 2)}/${checksum.slice(2)}.${type}`);

/** All that a commit holds of a directory, or of a file besides its data. */
export interface Header {
  uid: number;
  gid: number;
  mode: number;
  /** Empty for all but a symlink. */
  target: Bytes;
  xattrs: Xattrs;
  /** The xattrs of a bare repository's file that ostree does not see, because their values are empty. */
  unseen?: Xattrs;
}

export interface Commit {
  metadata: Map<string, Variant>;
  parent: string | undefined;
  /** The checksums of the root's dirtree and dirmeta. */
  tree: string;
  meta: string;
}

/** What a directory holds. An entry with `meta` is a directory, and its checksum is that of a dirtree. */
export type DirTree = { name: Bytes; checksum: string; meta?: string }[];

function checksumIn(data: Buffer): string {
  if (data.length !== 32) throw new Malformed(`a checksum has ${data.length} bytes, and should have 32`);
  return data.toString('hex');
}

function refuseIf(fault: string | undefined | false): void {
  if (fault) throw new Malformed(fault);
}

export function parseCommit(data: Buffer): Commit {
  const layouts = [
    WITH_VARIANT,
    UNALIGNED,
    UNALIGNED,
    UNALIGNED,
    UNALIGNED,
    U64,
    UNALIGNED,
    UNALIGNED,
  ] as const;
  const [metadata, parent, , , , , tree, meta] = tuple(data, layouts);
  return {
    metadata: dictionary(metadata),
    parent: parent.length === 0 ? undefined : checksumIn(parent),
    tree: checksumIn(tree),
    meta: checksumIn(meta),
  };
}

/** Parses a dirtree, and sorts its files and directories together by name. */
export function parseDirTree(data: Buffer): DirTree {
  const [files, directories] = tuple(data, [UNALIGNED, UNALIGNED]);
  const entries: DirTree = [];
  for (const file of elements(files, UNALIGNED)) {
    const [name, checksum] = tuple(file, [UNALIGNED, UNALIGNED]);
    entries.push({ name: string(name), checksum: checksumIn(checksum), meta: undefined });
  }
  for (const directory of elements(directories, UNALIGNED)) {
    const [name, tree, meta] = tuple(directory, [UNALIGNED, UNALIGNED, UNALIGNED]);
    entries.push({ name: string(name), checksum: checksumIn(tree), meta: checksumIn(meta) });
  }
  entries.sort((a, b) => compareBytes(a.name, b.name));
  entries.forEach(({ name }, index) =>
    refuseIf(
      nameFault(name) ?? (name === entries[index - 1]?.name && `it has the name ${quote(name)} twice`),
    ),
  );
  return entries;
}

/** No image can hold a longer list of xattrs, so one is not even read. */
const MAX_XATTR_LIST = 1 << 20;

function parseXattrs(data: Buffer): Xattrs {
  refuseIf(data.length > MAX_XATTR_LIST && `the xattrs take ${data.length} bytes, which is over the limit`);
  const xattrs = [];
  for (const xattr of elements(data, UNALIGNED)) {
    const [name, value] = tuple(xattr, [UNALIGNED, UNALIGNED]);
    refuseIf(name.subarray(0, -1).includes(0) && "an xattr's name holds a NUL");
    xattrs.push({ name: terminated(name), value: bytesAt(value, 0, value.length) });
  }
  refuseIf(
    xattrsFault(xattrs) ??
      (new Set(xattrs.map(({ name }) => name)).size < xattrs.length && 'it has an xattr twice'),
  );
  return xattrs;
}

export const sortedXattrs = (xattrs: Xattrs): Xattrs =>
  xattrs.length < 2 ? xattrs : xattrs.toSorted((a, b) => compareBytes(a.name, b.name));

function checkMode(mode: number, types: readonly number[]): number {
  refuseIf(
    (mode > 0xffff || !types.includes(mode & TYPE_MASK)) &&
      `the mode ${mode.toString(8)} is not one that it can have`,
  );
  return mode;
}

/** A dirmeta. With `isOfFile` it is the xattr in which a bare-user repository keeps a file's header. */
export function parseDirMeta(data: Buffer, isOfFile = false): Header {
  const [uid, gid, mode, xattrs] = tuple(data, [U32, U32, U32, UNALIGNED]);
  return {
    uid: uid.readUInt32BE(),
    gid: gid.readUInt32BE(),
    mode: checkMode(mode.readUInt32BE(), isOfFile ? [REGULAR, SYMLINK] : [DIRECTORY]),
    target: EMPTY,
    xattrs: parseXattrs(xattrs),
  };
}

/** Throws unless a file with that header can be in an image. */
export function checkTarget({ mode, target }: Header): void {
  if ((mode & TYPE_MASK) === SYMLINK)
    refuseIf(target === '' ? 'the symlink has no target' : payloadFault(target));
  else refuseIf(target !== '' && 'a regular file has a target');
}

/** The header of a `.filez`, which also states the size of the data. ostree sorts its xattrs before it hashes them. */
export function parseArchiveHeader(data: Buffer): Header & { size: number } {
  const [size, uid, gid, mode, rdev, target, xattrs] = tuple(data, [
    U64,
    U32,
    U32,
    U32,
    U32,
    UNALIGNED,
    UNALIGNED,
  ]);
  const header = {
    size: Number(size.readBigUInt64BE()),
    uid: uid.readUInt32BE(),
    gid: gid.readUInt32BE(),
    mode: checkMode(mode.readUInt32BE(), [REGULAR, SYMLINK]),
    target: string(target),
    xattrs: sortedXattrs(parseXattrs(xattrs)),
  };
  refuseIf(rdev.readUInt32BE() !== 0 && 'it has a device number');
  refuseIf(!Number.isSafeInteger(header.size) && 'its size is too large');
  checkTarget(header);
  return header;
}

/** What a file's checksum covers before its data: a length, padding, and the header. The xattrs keep their order. */
export function checksummedStart({ uid, gid, mode, target, xattrs }: Header): Buffer {
  const numbers = Buffer.alloc(16);
  [uid, gid, mode].forEach((number, index) => numbers.writeUInt32BE(number, 4 * index));
  const pairs = xattrs.map(({ name, value }) =>
    container([toBuffer(`${name}\0${value}`)], [name.length + 1]),
  );
  let end = 0;
  const list = container(
    pairs,
    pairs.map(({ length }) => (end += length)),
  );
  const header = container([numbers, toBuffer(`${target}\0`), list], [numbers.length + target.length + 1]);
  const start = Buffer.alloc(8 + header.length);
  start.writeUInt32BE(header.length);
  header.copy(start, 8);
  return start;
}

/** A text that is equal for equal headers, since most files of a tree share a few. */
export const keyOfHeader = ({ uid, gid, mode, target, xattrs }: Header): string =>
  `${uid} ${gid} ${mode} ${target}\0${xattrs.map(({ name, value }) => `${name}\0${value.length} ${value}`).join('')}`;
