// A bundle: patches that are compressed together, as four streams. docs/artifact.md has the format.
// Each stream holds one kind of data from many files, which compresses far better than it would file by file.
import { promisify } from 'node:util';
import { brotliCompressSync, brotliDecompress, constants } from 'node:zlib';
import { sum } from '../../base/lists.js';
import { BadPatch } from './numbers.js';

/** A bundle makes at most so many bytes. A larger file is cut into segments of this size, with a bundle each. */
export const SEGMENT = 8 << 20;
/** The most that a bundle's streams may have together, packed or not. It bounds the memory of a pull. */
export const MAX_STREAMS = 2 * SEGMENT;
/** A step copies at least so many old bytes, or none. */
export const LEAST_COPY = 8;

/** A bundle starts with two u32 for each stream: its packed length, and its plain length. */
const HEADER = 32;
const WINDOW_BITS = 23;

/** The steps, the runs of equal bytes, the differences between those runs, and the new bytes. */
export type Streams<Stream> = [steps: Stream, runs: Stream, differences: Stream, fresh: Stream];

const fieldsOf = (bundle: Buffer): { packed: number; plain: number }[] =>
  [0, 8, 16, 24].map((at) => ({ packed: bundle.readUInt32LE(at), plain: bundle.readUInt32LE(at + 4) }));

/** `quality` is that of Brotli: https://www.rfc-editor.org/rfc/rfc7932 */
export function packBundle(streams: Streams<Buffer>, quality: number): Buffer {
  const header = Buffer.alloc(HEADER);
  const packed = streams.map((stream, index) => {
    const params = {
      [constants.BROTLI_PARAM_QUALITY]: quality,
      [constants.BROTLI_PARAM_LGWIN]: WINDOW_BITS,
      [constants.BROTLI_PARAM_SIZE_HINT]: stream.length,
    };
    const data = stream.length === 0 ? stream : brotliCompressSync(stream, { params, chunkSize: 1 << 18 });
    header.writeUInt32LE(stream.length, header.writeUInt32LE(data.length, 8 * index));
    return data;
  });
  return Buffer.concat([header, ...packed]);
}

async function unpackStream(packed: Buffer, plain: number): Promise<Buffer> {
  if (packed.length === 0 && plain === 0) return packed;
  const data = await promisify(brotliDecompress)(packed, {
    maxOutputLength: Math.max(1, plain),
    chunkSize: plain + 64,
  }).catch(() => undefined);
  if (data?.length !== plain) throw new BadPatch('a stream does not unpack to its stated length');
  return data;
}

/** Unpacks a bundle that a `BundleSplitter` gave, on Node's threads. */
export function unpackBundle(bundle: Buffer): Promise<Streams<Buffer>> {
  let at = HEADER;
  return Promise.all(
    fieldsOf(bundle).map(({ packed, plain }) => unpackStream(bundle.subarray(at, (at += packed)), plain)),
  ) as Promise<Streams<Buffer>>;
}

/** Cuts bytes that come in chunks into whole bundles. */
export class BundleSplitter {
  private bundle = Buffer.alloc(HEADER);
  private filled = 0;
  private hasHeader = false;

  *take(chunk: Buffer): Generator<Buffer> {
    for (let at = 0; ;) {
      const count = chunk.copy(this.bundle, this.filled, at);
      at += count;
      if ((this.filled += count) < this.bundle.length) return;
      const { bundle, hasHeader } = this;
      this.hasHeader = !hasHeader;
      this.bundle = Buffer.allocUnsafe(hasHeader ? HEADER : lengthOf(bundle));
      this.filled = hasHeader ? 0 : bundle.copy(this.bundle);
      if (hasHeader) yield bundle;
    }
  }
}

function lengthOf(header: Buffer): number {
  const fields = fieldsOf(header);
  const length = sum(fields, ({ packed }) => packed);
  if (length > MAX_STREAMS || sum(fields, ({ plain }) => plain) > MAX_STREAMS)
    throw new BadPatch(`a bundle is over the limit of ${MAX_STREAMS >> 20} MiB`);
  return HEADER + length;
}
