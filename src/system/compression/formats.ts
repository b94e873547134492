// The table of compressions: how each is told, which program decodes it, and how to find where a stream of it ends.
import { zstdFrame } from './zstd/frames.js';
import { bzip2Stream, lz4Stream, lzipMember, lzopStream, xzStream } from './stream-ends.js';
import type { Walk } from './walk.js';

interface CompressionFormat {
  /** Its first bytes, in hex. */
  magic: RegExp;
  /** Decodes standard input. `cfs` decodes gzip by itself. */
  command: readonly [string, ...string[]];
  /** Passes one stream, given its start. Without this, a program gets all the rest of the input. */
  walk?: (head: Buffer) => Walk;
  /** Its program passes over other data after the last stream, where the rest fail. */
  allowsStrayData?: boolean;
  /** Its program fails on a second stream. */
  takesOneStream?: boolean;
}

const FORMATS = {
  gzip: { magic: /^1f8b/, command: ['gzip', '-dc'], allowsStrayData: true },
  // It may open with a frame that is to be skipped. The program refuses long windows unless they are made welcome.
  zstd: { magic: /^(28b52ffd|5.2a4d18)/, command: ['zstd', '-dcq', '--long=31'], walk: zstdFrame },
  xz: { magic: /^fd377a585a00/, command: ['xz', '-dcq', '-T0'], walk: xzStream },
  bzip2: {
    magic: /^425a683.(314159265359|177245385090)/,
    command: ['bzip2', '-dc'],
    walk: bzip2Stream,
    allowsStrayData: true,
  },
  lz4: { magic: /^(04224d18|02214c18)/, command: ['lz4', '-dc'], walk: lz4Stream },
  lzip: { magic: /^4c5a495001/, command: ['lzip', '-dc'], walk: lzipMember, allowsStrayData: true },
  lzop: { magic: /^894c5a4f000d0a1a0a/, command: ['lzop', '-dc'], walk: lzopStream, takesOneStream: true },
  lzma: { magic: /^5d0000/, command: ['xz', '-dcq', '--format=lzma'] },
  compress: { magic: /^1f9d/, command: ['gzip', '-dc'] },
} satisfies Record<string, CompressionFormat>;

export type Compression = keyof typeof FORMATS;
export const COMPRESSIONS: Record<Compression, CompressionFormat> = FORMATS;

/** The compression with whose magic the bytes start, if any. */
export function compressionOf(head: Buffer): Compression | undefined {
  const hex = head.toString('hex', 0, 10);
  return (Object.keys(FORMATS) as Compression[]).find((name) => FORMATS[name].magic.test(hex));
}
