// What an export format is. Each has a file or a folder here, and a line in formats.ts.
import { invalidOption } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Sink } from '../../system/streams/given-streams.js';
import type { DataReader } from '../sources/data-reader.js';
import type { Omissions } from './omissions.js';

export const ENDIANS = ['little', 'big'] as const;

/** The options that only some formats take. */
export interface FormatOptions {
  /** How EROFS is compressed: `lz4` or `deflate`, perhaps with a comma and a level. */
  compress?: string | undefined;
  /** The bytes that EROFS compresses together. The default is 65536. */
  clusterSize?: number | undefined;
  /** The volume's name in EROFS or cramfs. */
  label?: string | undefined;
  /** The UUID of an EROFS image. The default is all zeros. */
  uuid?: string | undefined;
  /** The edition number in the superblock of cramfs. */
  edition?: number | undefined;
  /** The byte order of cramfs. The default is `little`. */
  endian?: (typeof ENDIANS)[number] | undefined;
}

/** What a format's writer is handed. */
export interface ExportInput {
  tree: SortedTree;
  /** Gives the files' checked data. */
  reader: DataReader;
  /** Takes note of what the output cannot hold. */
  omissions: Omissions;
}

export type FormatWriter = (input: ExportInput, out: string | Sink, run: RunOptions) => Promise<void>;

export interface Format {
  /** The end of an output's name that chooses this format. Without one, the output is a directory. */
  extension?: string;
  /** The options that it takes. Any other is refused. */
  takes: readonly (keyof FormatOptions)[];
  /** Which files of a source directory are hashed before any is written. To store equal files once, `twins` is enough. */
  hashes: 'all' | 'twins' | 'none';
  /** Checks the options' values, before the source is read. */
  writerFor(options: FormatOptions): FormatWriter;
}

/** The bytes of a volume's label, of which `format` holds `most`. */
export function labelOf(text: string | undefined, format: string, most: number): Buffer {
  const label = Buffer.from(text ?? '');
  if (label.length > most)
    throw invalidOption(`--label has ${label.length} bytes, and ${format} holds ${most}`);
  return label;
}
