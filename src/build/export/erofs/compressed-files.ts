// Compresses the data of an EROFS export, and writes its clusters and the indexes that lead to them.
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import type { RunOptions } from '../../../base/run.js';
import { inodeSize } from '../../../formats/erofs/records.js';
import type { Appender, Seekable } from '../../../system/files/seekable.js';
import type { DataReader } from '../../sources/data-reader.js';
import { compressedPieces, type CompressedPiece, type CompressionJob } from '../compress/job.js';
import { indexEntries, plainClusters, smallClusterSize } from './clusters.js';
import type { ChosenCompression, Codec } from './codecs.js';
import type { IndexEncoder, IndexForm } from './index-forms.js';
import type { PlainLayout } from './layout.js';
import { packedInode, settledFields } from './records.js';

/** The most data in one job, and so in one piece. */
const JOB_SIZE = 1 << 20;
/** An index is written after so many pieces, so that memory does not grow with a file. */
const HELD_PIECES = 1024;

/** Data with one index: that of the packed inode, or of a large file and its twins. */
interface Stream {
  size: number;
  pieceSize: number;
  /** Where the copies of the index go: each twin has its own. */
  indexStarts: number[];
  /** What to write, and where, once the data has taken `blocks` from `first` on. */
  fields: (first: number, blocks: number) => [Buffer, number][];
}

type JobMemory = Pick<CompressionJob, 'data' | 'packed'>;

/** A part of a stream that is compressed by itself. */
interface Piece {
  stream: Stream;
  length: number;
  isLast: boolean;
}

function* streamsOf(layout: PlainLayout, compression: ChosenCompression): Generator<Stream> {
  // A piece is one cluster, unless the codec cuts it into blocks.
  const { fillsBlocks } = compression.codec;
  yield {
    size: layout.packedSize,
    pieceSize: fillsBlocks ? JOB_SIZE : smallClusterSize(compression),
    indexStarts: [layout.inodesEnd + inodeSize(true)],
    fields: (_, blocks) => [[packedInode(layout, blocks), layout.inodesEnd]],
  };
  for (const [row, twins] of layout.indexed) {
    yield {
      size: layout.sizes[row]!,
      pieceSize: fillsBlocks ? JOB_SIZE : compression.clusterSize,
      indexStarts: twins.map((twin) => layout.indexStart(twin)),
      fields: (first, blocks) => twins.flatMap((twin) => settledFields(layout, twin, first, blocks)),
    };
  }
}

function* piecesOf(layout: PlainLayout, compression: ChosenCompression): Generator<Piece, undefined> {
  for (const stream of streamsOf(layout, compression))
    for (let left = stream.size; left > 0; left -= stream.pieceSize)
      yield { stream, length: Math.min(left, stream.pieceSize), isLast: left <= stream.pieceSize };
}

/** Deals the data out to jobs of whole pieces. No piece is larger than a job. */
async function* jobsOf(
  windows: AsyncIterable<{ data: Buffer }>,
  pieces: Iterator<Piece, undefined>,
  compression: ChosenCompression,
  spare: JobMemory[],
): AsyncGenerator<CompressionJob> {
  const { codec, level } = compression;
  const settings = { method: codec.method, level, mostInBlock: smallClusterSize(compression) };
  let next = pieces.next().value;
  let job: CompressionJob | undefined;
  let [size, filled] = [0, 0];
  for await (const { data } of windows) {
    for (let at = 0; at < data.length;) {
      if (!job) {
        job = { ...settings, lengths: [], ...(spare.pop() ?? { data: new Uint8Array(JOB_SIZE) }) };
        for (size = filled = 0; next && size + next.length <= JOB_SIZE; next = pieces.next().value) {
          job.lengths.push(next.length);
          size += next.length;
        }
      }
      const count = data.copy(job.data, filled, at, at + size - filled);
      [at, filled] = [at + count, filled + count];
      if (filled < size) continue;
      yield job;
      job = undefined;
    }
  }
}

/** Writes the pieces, which must come in order, as clusters with their indexes. */
class ClusterWriter {
  /** The current stream's first block, and the entries that are not in its indexes yet. */
  private first: number;
  private readonly held: Buffer[] = [];
  /** The stream's indexes once they have been started, each with the place of its next bytes. */
  private indexes: { encoder: IndexEncoder; position: number }[] | undefined;

  constructor(
    private readonly output: Seekable,
    private readonly blocks: Appender,
    private readonly codec: Codec,
    private readonly indexForm: IndexForm,
  ) {
    this.first = blocks.position / BLOCK;
  }

  /** With `blockContents`, each block of `packed` is a cluster with that much data. Without, all of it is one. */
  add({ stream, isLast }: Piece, { plain, packed, blockContents }: CompressedPiece): void {
    const { blocks } = this;
    const stored = roundUp(Math.min(plain.length, packed.length), BLOCK);
    const isPlain = stored >= plain.length;
    const clusters = isPlain
      ? plainClusters(plain.length)
      : (blockContents?.map((length) => ({ length, blocks: 1 })) ?? [
          { length: plain.length, blocks: stored / BLOCK },
        ]);
    this.held.push(indexEntries(clusters, blocks.position / BLOCK, this.codec));
    if (isPlain) {
      blocks.add(plain);
      blocks.addZeros(stored - plain.length);
    } else {
      blocks.addZeros(stored - packed.length);
      blocks.add(packed);
    }
    if (isLast) this.finish(stream);
    else if (this.held.length === HELD_PIECES) this.writeIndex(stream);
  }

  private writeIndex({ size, indexStarts }: Stream): void {
    const header = this.indexes ? [] : [this.indexForm.header];
    this.indexes ??= indexStarts.map((position) => ({
      encoder: this.indexForm.encoder(size, position, this.first),
      position,
    }));
    const entries = Buffer.concat(this.held.splice(0));
    for (const index of this.indexes) {
      const part = Buffer.concat([...header, index.encoder.add(entries)]);
      this.output.writeAt(part, index.position);
      index.position += part.length;
    }
  }

  private finish(stream: Stream): void {
    this.writeIndex(stream);
    const end = this.blocks.position / BLOCK;
    for (const field of stream.fields(this.first, end - this.first)) this.output.writeAt(...field);
    [this.first, this.indexes] = [end, undefined];
  }
}

/** Compresses and writes all external files. The inodes must be written already, because this fills in parts of them. */
export async function writeClusters(
  layout: PlainLayout,
  reader: DataReader,
  output: Seekable,
  blocks: Appender,
  compression: ChosenCompression,
  run: RunOptions,
): Promise<void> {
  const { compressAll } = await import('../compress/pool.js');
  const fragments = layout.order.rows.filter((row) => layout.isFragment(row) && !layout.isRepeat[row]);
  const windows = reader.windows([...fragments, ...layout.indexed.keys()]);
  const writer = new ClusterWriter(output, blocks, compression.codec, layout.indexForm!);
  const pieces = piecesOf(layout, compression);
  // The buffers of finished jobs are used again: fresh memory is slow to get, and keeps the collector busy.
  const spare: JobMemory[] = [];
  const jobs = jobsOf(windows, piecesOf(layout, compression), compression, spare);
  for await (const job of compressAll(jobs, run)) {
    for (const compressed of compressedPieces(job)) writer.add(pieces.next().value!, compressed);
    spare.push({ data: job.data, packed: job.packed });
  }
}
