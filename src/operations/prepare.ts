// From a source and its options to the bytes of an image. Every operation that takes a source starts here.
import { algorithmOf, chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import { withinFile } from '../base/errors.js';
import { checkInteger } from '../base/run.js';
import { Layout } from '../erofs/layout.js';
import { builtTree } from '../erofs/read-tree.js';
import { ImageReader } from '../erofs/reader.js';
import { checkVersionOptions, chooseVersion, hasVersionOption, optionsForVersion } from '../erofs/version.js';
import { imageChunks } from '../erofs/writer.js';
import type { ImageOptions, SourceContext, SourceOptions } from '../sources/options.js';
import {
  nameOfSource,
  readSource,
  type RawSource,
  type Source,
  type SourceKind,
} from '../sources/read-source.js';
import type { StoreWriter } from '../store/writer.js';
import { settleHardlinks } from '../tree/hardlinks.js';
import { isWhiteout, type Directory } from '../tree/inode.js';
import { changesTrees, checkLimits, checkShapeOptions, shapeTree } from '../tree/shape.js';
import { forEachInode } from '../tree/walk.js';
import { VerityHasher } from '../verity/hasher.js';

export interface Prepared {
  kind: SourceKind;
  hash: HashAlgorithm;
  /** The options as they were applied, with what the environment or the machine filled in. */
  applied: ImageOptions;
  formatVersion: number;
  size: number;
  tree: () => Directory;
  chunks: () => Iterable<Buffer>;
  /** Set where the source is an image that no option changes. */
  original?: Buffer;
}

export interface PrepareOptions extends SourceOptions {
  writer?: StoreWriter;
  cache?: string;
  /** Like `minVersion`, but it leaves a source that is an image as it is. */
  minVersionForTrees?: number;
  /** In place of telling the source's kind by its content. */
  read?: (context: SourceContext) => Promise<RawSource>;
}

export function checkImageOptions(options: SourceOptions): void {
  chosenHash(options);
  checkShapeOptions(options);
  checkVersionOptions(options);
  checkInteger('--threads', options.threads, 1, 2 ** 31 - 1);
  checkInteger('SOURCE_DATE_EPOCH', options.sourceDateEpoch, 0, Number.MAX_SAFE_INTEGER);
}

export function holdsWhiteout(root: Directory): boolean {
  let found = false;
  forEachInode(root, (inode) => (found ||= isWhiteout(inode)));
  return found;
}

/** The hashes of the digests that a tree's files have. */
export function hashesIn(root: Directory): HashAlgorithm[] {
  const hashes = new Set<HashAlgorithm>();
  forEachInode(root, ({ digest }) => digest !== undefined && hashes.add(algorithmOf(digest)));
  return [...hashes].sort();
}

function withSourceDateEpoch(options: SourceOptions): SourceOptions {
  const { sourceDateEpoch, clampMtime, timestamp, useEpoch } = options;
  if (sourceDateEpoch === undefined || (clampMtime ?? timestamp) !== undefined || useEpoch) return options;
  options.onWarning?.(`SOURCE_DATE_EPOCH is set, so mtimes are clamped to ${sourceDateEpoch}`);
  return { ...options, clampMtime: sourceDateEpoch };
}

export function prepareTree(kind: SourceKind, root: Directory, options: SourceOptions): Prepared {
  const isUnpacked = kind === 'directory' || kind === 'tar' || kind === 'oci';
  if (isUnpacked) settleHardlinks(root, options.hardlinks ?? false);
  shapeTree(root, options);
  // A dump's parser has checked the limits, and could name the line.
  if (kind !== 'dump') checkLimits(root);
  const hash = chosenHash(options);
  if (options.hash && !isUnpacked && hashesIn(root).some((other) => other !== hash)) {
    options.onWarning?.(
      `the source records file digests that are not ${hash}; they are kept, because it has no data to hash again`,
    );
  }
  const layout = Layout.composefs(root, options);
  return {
    kind,
    hash,
    applied: options,
    formatVersion: layout.version,
    size: layout.size,
    tree: () => root,
    chunks: () => imageChunks(layout),
  };
}

function prepareImage(name: string, data: Buffer, options: SourceOptions): Prepared {
  const reader = new ImageReader(data);
  const { formatVersion } = reader.superblock;
  let root: Directory | undefined;
  const tree = (): Directory => (root ??= withinFile(name, () => builtTree(reader)));
  const keepsVersion =
    !hasVersionOption(options) || chooseVersion(options, holdsWhiteout(tree())) === formatVersion;
  if (keepsVersion && !changesTrees(options)) {
    return {
      kind: 'image',
      hash: chosenHash(options),
      applied: options,
      formatVersion,
      size: data.length,
      tree,
      chunks: () => [data],
      original: data,
    };
  }
  const versions = hasVersionOption(options) ? {} : optionsForVersion(formatVersion, holdsWhiteout(tree()));
  return prepareTree('image', tree(), { ...options, ...versions });
}

export async function prepare(source: Source, options: PrepareOptions): Promise<Prepared> {
  checkImageOptions(options);
  const context = { ...options, hash: chosenHash(options) };
  const raw = await (options.read?.(context) ?? readSource(source, context));
  const name = nameOfSource(source);
  if (options.cache !== undefined && raw.kind !== 'directory')
    options.onWarning?.('--cache has no effect, because the source is not a directory');
  return withinFile(name, () =>
    raw.kind === 'image'
      ? prepareImage(name, raw.data, options)
      : prepareTree(raw.kind, raw.root, {
          ...withSourceDateEpoch(options),
          platform: raw.platform,
          minVersion: options.minVersionForTrees ?? options.minVersion,
        }),
  );
}

export function digestOf({ hash, chunks }: Pick<Prepared, 'hash' | 'chunks'>): string {
  const hasher = new VerityHasher(hash);
  for (const chunk of chunks()) hasher.update(chunk);
  return hasher.digest();
}

/** The tree as the image has it. Two sources with the same image give the same tree here, in every field. */
export function treeInImage(prepared: Prepared): Directory {
  return prepared.original
    ? prepared.tree()
    : builtTree(new ImageReader(Buffer.concat([...prepared.chunks()])));
}
