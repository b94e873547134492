// The table of compressions: how each is told, which program decodes it, and how to find where a stream of it ends.
import type { RunOptions } from '../../base/run.js';
import type { ByteStream } from '../streams/byte-stream.js';
import { windowOf, zstdFrame } from './zstd/frames.js';
import { bzip2Stream, lz4Stream, lzipMember, lzopStream, xzStream } from './stream-ends.js';
import type { Walk } from './walk.js';

interface CompressionFormat {
  /** Its first bytes, in hex. */
  magic: RegExp;
  /** The magic is too long or too odd to be the first name in a plain tar, so it is believed at once. */
  hasSureMagic?: boolean;
  /** The program that decodes standard input. `cfs` decodes gzip by itself. */
  command: readonly [string, ...string[]];
  /** Decodes where that program is not installed. */
  withoutProgram?: (input: ByteStream, run: RunOptions) => AsyncGenerator<Buffer>;
  /** The bytes of earlier output that a decoder keeps, given the stream's start. Without this, they are few. */
  window?: (head: Buffer) => number;
  /** Passes one stream, given its start. Without this, a program gets all the rest of the input. */
  walk?: (head: Buffer) => Walk;
  /** Its program passes over other data after the last stream, where the rest fail. */
  allowsStrayData?: boolean;
  /** Its program fails on a second stream. */
  takesOneStream?: boolean;
}

/** A window that the stream's start does not tell us, and that may be very large. */
const unknownWindow = (): number => Infinity;

/** A zstd window, rounded up so that frames of similar sizes can share one program. 2 MiB is the usual one. */
const zstdWindow = (head: Buffer): number => 2 ** Math.ceil(Math.log2(Math.max(windowOf(head), 2 << 20)));

const FORMATS = {
  gzip: { magic: /^1f8b/, hasSureMagic: true, command: ['gzip', '-dc'], allowsStrayData: true },
  zstd: {
    // It may open with a frame that is to be skipped.
    magic: /^(28b52ffd|5.2a4d18)/,
    hasSureMagic: true,
    // The program refuses long windows unless it is told to take them.
    command: ['zstd', '-dcq', '--long=31'],
    async *withoutProgram(input, run) {
      yield* (await import('./zstd/decoder.js')).unpackZstd(input, run);
    },
    window: zstdWindow,
    walk: zstdFrame,
  },
  xz: {
    magic: /^fd377a585a00/,
    hasSureMagic: true,
    command: ['xz', '-dcq', '-T0'],
    window: unknownWindow,
    walk: xzStream,
  },
  bzip2: {
    magic: /^425a683.(314159265359|177245385090)/,
    command: ['bzip2', '-dc'],
    walk: bzip2Stream,
    allowsStrayData: true,
  },
  lz4: { magic: /^(04224d18|02214c18)/, command: ['lz4', '-dc'], walk: lz4Stream },
  lzip: {
    magic: /^4c5a495001/,
    command: ['lzip', '-dc'],
    window: unknownWindow,
    walk: lzipMember,
    allowsStrayData: true,
  },
  lzop: { magic: /^894c5a4f000d0a1a0a/, command: ['lzop', '-dc'], walk: lzopStream, takesOneStream: true },
  lzma: { magic: /^5d0000/, command: ['xz', '-dcq', '--format=lzma'], window: unknownWindow },
  compress: { magic: /^1f9d/, command: ['gzip', '-dc'] },
} satisfies Record<string, CompressionFormat>;

export type Compression = keyof typeof FORMATS;
export const COMPRESSIONS: Record<Compression, CompressionFormat> = FORMATS;

/** The compression with whose magic the bytes start, if any. */
export function compressionOf(head: Buffer): Compression | undefined {
  const hex = head.toString('hex', 0, 10);
  return (Object.keys(FORMATS) as Compression[]).find((name) => FORMATS[name].magic.test(hex));
}
