// The pipeline's third step: from a shaped tree to the bytes of its image, which are made only when asked for.
import { chosenHash } from '../../base/algorithms.js';
import type { RunOptions } from '../../base/run.js';
import type { Image } from '../../formats/erofs/read/image.js';
import { ImageLayout } from '../../formats/erofs/write/layout.js';
import { storedTree } from '../../formats/erofs/write/stored-tree.js';
import { imageChunks } from '../../formats/erofs/write/writer.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { hashesIn } from '../../formats/tree/hashes.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { ImageToWrite } from '../../store/publish.js';
import { paced } from '../../system/process/pace.js';
import { verityDigest } from '../../system/verity/hasher.js';
import type { LayerTrace } from '../sources/oci/trace.js';
import type { SourceTraits } from '../sources/source.js';

export interface LaidOutImage extends ImageToWrite {
  /** The options as they were applied, with what the environment or the machine filled in. */
  applied: ImageOptions;
  formatVersion: number;
  /** What goes into the image. */
  tree: () => Promise<SortedTree>;
  /** The same as the image keeps it. Two sources with the same image give the same one here, in every field. */
  storedTree: () => Promise<SortedTree>;
  digest: () => Promise<string>;
}

/** The same, with what is known of its source. */
export interface PlannedImage extends LaidOutImage {
  traits: SourceTraits;
  /** Whether the source was an image already. */
  wasImage: boolean;
  /** Has the layer that wrote each path, if the request had it. */
  trace?: LayerTrace | undefined;
  /** The digest of the manifest, if the source is in a registry. */
  manifestDigest?: string | undefined;
  /** The platforms that the source has beside the chosen one. */
  otherPlatforms?: string[] | undefined;
}

export async function layOut(
  tree: SortedTree,
  options: ImageOptions,
  run: RunOptions,
): Promise<LaidOutImage> {
  const hash = chosenHash(options);
  if (options.hash && hashesIn(tree.table).some((other) => other !== hash))
    run.onWarning?.(
      `the source records file digests that are not ${hash}; they are kept, because it has no data to hash again`,
    );
  const layout = await paced(ImageLayout.composefs(tree, options), run);
  let stored: Promise<SortedTree> | undefined;
  return {
    hash,
    applied: options,
    formatVersion: layout.version,
    size: layout.size,
    tree: () => Promise.resolve(tree),
    storedTree: () => (stored ??= paced(storedTree(layout), run)),
    digest: () => paced(verityDigest(imageChunks(layout), hash), run),
    chunks: () => imageChunks(layout),
  };
}

/** An image that exists already, with its bytes as they are. */
export function asItIs(
  image: Image,
  tree: () => Promise<SortedTree>,
  options: ImageOptions,
  run: RunOptions,
): LaidOutImage {
  const { data } = image.bytes;
  const hash = chosenHash(options);
  return {
    hash,
    applied: options,
    formatVersion: image.superblock.formatVersion,
    size: data.length,
    tree,
    storedTree: tree,
    digest: () => paced(verityDigest([data], hash), run),
    chunks: () => [data],
  };
}
