// Gives the plain bytes of an input, told by its content. As in an initramfs, the input may be a row of parts: streams
// of any compressions and plain cpio archives, with zeros between them.
import type { Budget } from '../../base/budget.js';
import { closing } from '../../base/closing.js';
import { ComposefsError } from '../../base/errors.js';
import { grouped } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { damagedData, DamagedData } from '../../system/compression/damage.js';
import { compressionOf, COMPRESSIONS, type Compression } from '../../system/compression/formats.js';
import { leadingZeros, walkedBytes } from '../../system/compression/walk.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import { cpioEntries, hasCpioMagic, startsLikeCpio } from '../cpio/header.js';
import { startsWithHeader, TAR_BLOCK } from '../tar/header.js';
import { FOREIGN_HEAD, foreignFormatOf } from './foreign-formats.js';

/** Each part may start a program. Streams of one compression with nothing between them are one part. */
const MAX_PARTS = 1000;

/** A part that is `cpio` is not compressed, and takes in the zeros around its entries. */
type PartKind = Compression | 'cpio';

const kindOf = (head: Buffer): PartKind | undefined => (hasCpioMagic(head) ? 'cpio' : compressionOf(head));

/** The kind of the input's first part. Undefined for an input that is to be read as it is. */
async function firstKind(input: ByteStream): Promise<PartKind | undefined> {
  const start = await input.peek(10);
  if (start[0] === 0) {
    const head = await input.peek(FOREIGN_HEAD);
    return kindOf(head.subarray(leadingZeros(head))) && !foreignFormatOf(head) ? 'cpio' : undefined;
  }
  const kind = kindOf(start);
  if (kind === undefined || (kind !== 'cpio' && COMPRESSIONS[kind].hasSureMagic)) return kind;
  // A plain tar starts with a name, which may be any bytes.
  return startsWithHeader(await input.peek(TAR_BLOCK)) ? undefined : kind;
}

async function skipZeros(input: ByteStream): Promise<void> {
  for (let count; (count = leadingZeros(await input.peekAtLeast(1))) > 0;) input.takeReady(count);
}

class Parts {
  readonly plain = ByteStream.joined(() => this.next());
  private count = 0;

  constructor(
    private readonly input: ByteStream,
    private kind: PartKind,
    private readonly run: RunOptions,
    private readonly memory: Budget | undefined,
  ) {
    this.plain.isUnpacked = kind !== 'cpio';
  }

  private async next(): Promise<ByteStream | undefined> {
    const { input, plain, kind: last } = this;
    if (this.count === 0) return this.open(last);
    if (plain.strayData) return undefined;
    await skipZeros(input);
    const head = await input.peek(10);
    if (head.length === 0) return undefined;
    const kind = kindOf(head);
    // The reader of cpio says best what is wrong after a plain entry.
    if (last === 'cpio' && (kind ?? last) === 'cpio') return ByteStream.from(input.chunks());
    if (kind && last !== 'cpio' && COMPRESSIONS[last].allowsStrayData)
      return ByteStream.from(this.perhapsStray(kind));
    if (kind) return this.open(kind);
    if (last !== 'cpio' && !COMPRESSIONS[last].allowsStrayData)
      throw damagedData(last, `other data follows it at offset ${input.position}`);
    plain.strayData = `other data follows the ${last} data, at offset ${input.position}`;
    return undefined;
  }

  /** A part that may be stray data which only starts like one. Its damage matters only to a reader that needs it. */
  private async *perhapsStray(kind: PartKind): AsyncGenerator<Buffer> {
    const place = `other data follows the ${this.kind} data, at offset ${this.input.position}`;
    const part = await this.open(kind);
    try {
      yield* part.chunks();
    } catch (error) {
      if (!(error instanceof DamagedData)) throw error;
      this.plain.strayData = `${place}, and ${error.message}`;
    } finally {
      await part.close();
    }
  }

  private async open(kind: PartKind): Promise<ByteStream> {
    const { input } = this;
    if (++this.count > MAX_PARTS)
      throw new ComposefsError(
        'INVALID_ARCHIVE',
        `it is joined from more than the limit of ${grouped(MAX_PARTS)} parts`,
      );
    this.kind = kind;
    if (kind === 'cpio') return ByteStream.from(walkedBytes(input, cpioEntries()));
    this.plain.isUnpacked = true;
    if (kind !== 'gzip')
      return (await import('../../system/compression/decompressor.js')).startDecompressor(
        kind,
        input,
        this.run,
        this.memory,
      );
    const { gunzip, gunzipEach, peekInGzip } = await import('../../system/compression/gzip.js');
    const mayBeFollowed = this.count > 1 || startsLikeCpio(await peekInGzip(input));
    return ByteStream.from(mayBeFollowed ? gunzipEach(input) : gunzip(input));
  }
}

/**
 * Refuses other data after the compressed stream. It is for a reader that found no end marker, and so cannot tell
 * whether that data was meant to be more of the archive.
 */
export function checkNoStrayData({ strayData }: ByteStream): void {
  if (strayData) throw new ComposefsError('INVALID_ARCHIVE', `the archive is damaged: ${strayData}`);
}

/** Runs `work` on the plain bytes, and tells it the first compression. A decompressor waits for its share of `memory`. */
export async function withDecompressed<T>(
  stream: ByteStream,
  run: RunOptions,
  work: (plain: ByteStream, compression?: Compression) => Promise<T>,
  memory?: Budget,
): Promise<T> {
  const kind = await firstKind(stream);
  if (kind === undefined) return work(stream);
  const { plain } = new Parts(stream, kind, run, memory);
  const result = await closing(plain, () => work(plain, kind === 'cpio' ? undefined : kind));
  if (plain.strayData) run.onWarning?.(`${plain.strayData}; it is ignored`);
  return result;
}
