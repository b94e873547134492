// What an export format is. Each has a file or a folder here, and a line in formats.ts.
import { invalidOption } from '../../base/errors.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import type { Sink } from '../../system/streams/given-streams.js';
import type { DataReader } from '../sources/data-reader.js';
import type { Reading } from '../sources/reading.js';
import type { Omissions } from './omissions.js';

export const ENDIANS = ['little', 'big'] as const;

/** The options that only some formats take. */
export interface FormatOptions {
  /** How EROFS is compressed: `lz4` or `deflate`, perhaps with a comma and a level. */
  compress?: string | undefined;
  /** The bytes that EROFS compresses together. The default is 65536. */
  clusterSize?: number | undefined;
  /** The volume's name in EROFS or cramfs. For a container image, any number of `KEY=VALUE`. */
  label?: string | readonly string[] | undefined;
  /** The UUID of an EROFS image. The default is all zeros. */
  uuid?: string | undefined;
  /** The edition number in the superblock of cramfs. */
  edition?: number | undefined;
  /** The byte order of cramfs. The default is `little`. */
  endian?: (typeof ENDIANS)[number] | undefined;
  /** An earlier container image, whose layers stay as they are. */
  base?: string | undefined;
  /** The most layers of a container image. The default is 64. */
  maxLayers?: number | undefined;
  /** A container's command, and the program that is given it, as words. */
  cmd?: readonly string[] | undefined;
  entrypoint?: readonly string[] | undefined;
  /** A container's environment variables, each as `KEY=VALUE`. */
  env?: string | readonly string[] | undefined;
}

/** What is known of a container image that has been written. */
export interface WrittenContainer {
  manifestDigest: string;
  layers: number;
  /** Those that were not made anew. */
  keptLayers: number;
  /** The size of all layers as they are stored, and of the new ones. */
  bytes: number;
  newBytes: number;
}

/** What a format's writer is handed. */
export interface ExportInput {
  tree: SortedTree;
  reading: Reading;
  /** Gives the files' checked data. */
  reader: DataReader;
  /** Takes note of what the output cannot hold. */
  omissions: Omissions;
}

export type FormatWriter = (
  input: ExportInput,
  out: string | Sink,
  run: NetworkOptions,
) => Promise<WrittenContainer | void>;

export interface Format {
  /** The end of an output's name that chooses this format. */
  extension?: string;
  /** Set if the output is no file. */
  output?: 'directory' | 'container';
  /** The options that it takes. Any other is refused. */
  takes: readonly (keyof FormatOptions)[];
  /** Which files of a source directory are hashed before any is written. To store equal files once, `twins` is enough. */
  hashes: 'all' | 'twins' | 'none';
  /** Checks the options' values, before the source is read. */
  writerFor(options: FormatOptions & Pick<ImageOptions, 'platform'>): FormatWriter;
}

/** The bytes of a volume's label, of which `format` holds `most`. */
export function labelOf(given: FormatOptions['label'], format: string, most: number): Buffer {
  const [text = '', ...more] = [given ?? []].flat();
  if (more.length > 0) throw invalidOption(`--label can only be specified once for ${format}`);
  const label = Buffer.from(text);
  if (label.length > most)
    throw invalidOption(`--label has ${label.length} bytes, and ${format} holds ${most}`);
  return label;
}
