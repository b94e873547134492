// Describes an image: its digest and format, and counts of its entries, data and objects.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { show } from '../../base/escape.js';
import { sum } from '../../base/lists.js';
import type { Steps } from '../../base/steps.js';
import { mapRecords, type ImageRecord } from '../../formats/erofs/check/record-map.js';
import type { Image } from '../../formats/erofs/read/image.js';
import { readAsBuilt } from '../../formats/erofs/read/reader.js';
import { hashesIn } from '../../formats/tree/hashes.js';
import { FILE_TYPES, typeName, type FileType } from '../../formats/tree/metadata.js';
import { walk } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { verityDigest } from '../../system/verity/hasher.js';

const LARGEST_DIRECTORIES = 10;

interface TreeFigures {
  entries: number;
  /** Inodes by type. Further names of an inode count as `hardlinks`. */
  types: Record<FileType, number>;
  hardlinks: number;
  /** Whiteouts count as character devices in `types` too. */
  whiteouts: number;
  inlineBytes: number;
  externalBytes: number;
  objects: number;
  objectBytes: number;
  /** What files that share an object save. */
  savedBytes: number;
  filesWithoutDigest: number;
  /** The directories with the most entries of their own. `bytes` is the size of the files directly in them. */
  largestDirectories: { path: string; entries: number; bytes: number }[];
}

export interface InspectResult extends TreeFigures {
  formatVersion: number;
  digest: string;
  hash: HashAlgorithm;
  /** The hashes of the files' digests. */
  objectHashes: HashAlgorithm[];
  size: number;
  layout?: ImageRecord[];
}

function* figuresOf(tree: SortedTree): Steps<TreeFigures> {
  const types = Object.fromEntries([...FILE_TYPES.values()].map((type) => [type, 0])) as Record<
    FileType,
    number
  >;
  const counts = {
    entries: 0,
    hardlinks: 0,
    whiteouts: 0,
    inlineBytes: 0,
    externalBytes: 0,
    filesWithoutDigest: 0,
    savedBytes: 0,
  };
  const objects = new Map<string, number>();
  const directories = new Map<number, { path: string; entries: number; bytes: number }>();

  for (const inode of walk(tree)) {
    const { path, parent, isLink, payload } = inode;
    if (++counts.entries % 1024 === 0) yield;
    if (inode.isDirectory)
      directories.set(inode.index, { path, entries: tree.of(inode.index).length, bytes: 0 });
    else if (typeName(inode) === 'file') directories.get(parent)!.bytes += inode.size;
    if (isLink) {
      counts.hardlinks++;
      continue;
    }
    types[typeName(inode)]++;
    if (inode.isWhiteout) counts.whiteouts++;
    counts.inlineBytes += inode.content?.length ?? 0;
    if (!inode.isExternal) continue;
    counts.externalBytes += inode.size;
    if (inode.digest === undefined) counts.filesWithoutDigest++;
    if (payload === undefined) continue;
    if (objects.has(payload)) counts.savedBytes += inode.size;
    else objects.set(payload, inode.size);
  }

  const largest = [...directories.values()]
    .sort((a, b) => b.entries - a.entries)
    .slice(0, LARGEST_DIRECTORIES);
  return {
    ...counts,
    types,
    objects: objects.size,
    objectBytes: sum(objects.values(), (size) => size),
    largestDirectories: largest.map((directory) => ({ ...directory, path: show(directory.path) })),
  };
}

/** Reads the whole image. With `layout`, the result also lists every record. */
export function* inspectImage(
  image: Image,
  hash: HashAlgorithm,
  layout: boolean | undefined,
): Steps<InspectResult> {
  const tree = yield* readAsBuilt(image);
  const { data } = image.bytes;
  return {
    formatVersion: image.superblock.formatVersion,
    digest: yield* verityDigest([data], hash),
    hash,
    objectHashes: hashesIn(tree.table),
    size: data.length,
    ...(yield* figuresOf(tree)),
    ...(layout && { layout: yield* mapRecords(image) }),
  };
}
