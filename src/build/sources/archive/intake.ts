// Gives the files of an archive their content or digest, and stages their data in the store.
import { ALGORITHMS } from '../../../base/algorithms.js';
import { errnoOf, ioError } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import { Paths } from '../../../base/paths.js';
import { viewOf, type Pool } from '../../../base/pool.js';
import { checkAborted, inBackground } from '../../../base/run.js';
import { INLINE_THRESHOLD } from '../../../formats/tree/limits.js';
import { INLINE, type Table } from '../../../formats/tree/table.js';
import { Copy } from '../../../store/write/copy.js';
import type { StoreWriter } from '../../../store/write/writer.js';
import { engine } from '../../../system/engine/current.js';
import { threadsOf, type Hashes, type HashOptions } from '../../../system/engine/engine.js';
import { SLOT } from '../../../system/engine/files.js';
import { Pieces } from '../../../system/engine/pieces.js';
import type { ByteStream } from '../../../system/streams/byte-stream.js';
import { ReadBuffer } from '../../../system/streams/read-buffer.js';
import { VerityHasher } from '../../../system/verity/hasher.js';
import type { KeptCopy } from '../kept-files.js';
import type { ReadRequest } from '../source.js';

const BUFFER_SIZE = 2 << 20;

/** The pieces that lie in one part of the read buffer. If their data is taken, each has its file's path. */
interface Batch {
  pieces: Pieces;
  paths: Paths;
}

type DataWatcher = (data: Buffer) => void;

/** A file that comes in parts. */
interface InParts {
  hasher: VerityHasher;
  copy: Copy | undefined;
  keptCopy: KeptCopy | undefined;
  left: number;
}

/** The data passes by once, so the threads hash each part of the read buffer where it lies, while the next is read. */
export class ArchiveIntake {
  readonly buffer: ReadBuffer;
  private readonly pieceSize: number;
  private readonly hashing: HashOptions;
  private batch: Batch = { pieces: new Pieces(), paths: new Paths() };
  private partial: InParts | undefined;
  /** The digests of each batch are collected after those of the one before. */
  private collected: Promise<unknown> = Promise.resolve();
  private readonly running = new Set<Promise<unknown>>();
  private failure: { error: unknown } | undefined;

  constructor(
    stream: ByteStream,
    private readonly table: Table,
    private readonly request: Pick<ReadRequest, 'hash' | 'run' | 'writer' | 'kept'>,
    atOnce = 1,
  ) {
    this.pieceSize = ALGORITHMS[request.hash].pieceSize;
    this.hashing = { ...request.run, hash: request.hash };
    const mostLent = Math.ceil(Math.min(threadsOf(request.run) + 1, 16) / atOnce);
    this.buffer = new ReadBuffer(stream, {
      size: BUFFER_SIZE,
      readsAhead: true,
      mostLent,
      onLeave: (data) => this.dispatch(data),
    });
  }

  /** Takes the row's data from the buffer, and shows it to `see`. A promise gives false if the stream ends too early. */
  add(row: number, path: Pool, see?: DataWatcher): Promise<boolean> | undefined {
    const size = this.table.size[row]!;
    if (size > this.pieceSize || !this.buffer.has(size)) return this.addInParts(row, path, see);
    this.addPiece(row, path, size, see);
    return undefined;
  }

  /** Takes a sparse file's data, in which a number is a hole of that length. */
  async addExtents(row: number, path: string, extents: AsyncIterable<Buffer | number>): Promise<void> {
    const size = this.table.size[row]!;
    if (size <= INLINE_THRESHOLD) {
      const content = Buffer.alloc(size);
      let at = 0;
      for await (const extent of extents)
        at += typeof extent === 'number' ? extent : extent.copy(content, at);
      return this.setContent(row, viewOf(content), 0);
    }
    const file = this.newPartial(row, path, Buffer.alloc(0));
    try {
      for await (const extent of extents) {
        checkAborted(this.request.run);
        if (typeof extent === 'number') file.hasher.updateZeros(extent);
        else file.hasher.update(extent);
        file.copy?.write(extent);
        file.keptCopy?.write(extent);
      }
      await this.finishPartial(row, file);
    } finally {
      file.copy?.discard();
    }
  }

  /** Runs `work`, and returns when every file that it added has its digest. */
  async during(work: () => Promise<void>): Promise<void> {
    try {
      await work();
      void this.dispatch(this.buffer.data);
    } finally {
      await Promise.all(this.running);
      this.partial?.copy?.discard();
    }
    if (this.failure) throw this.failure.error;
  }

  private setContent(row: number, view: DataView, at: number): void {
    this.table.form[row] = INLINE;
    this.table.setData(row, view, at, this.table.size[row]!);
  }

  private addPiece(row: number, path: Pool, length: number, see?: DataWatcher): void {
    const { buffer, batch } = this;
    see?.(buffer.data.subarray(buffer.at, buffer.at + length));
    const size = this.table.size[row]!;
    if (size <= INLINE_THRESHOLD) this.setContent(row, buffer.view, buffer.at);
    else {
      batch.pieces.add(row, length === size, buffer.at, length);
      if (this.request.writer ?? this.request.kept) batch.paths.add(path.view, 0, path.size);
    }
    buffer.at += length;
  }

  private async addInParts(row: number, path: Pool, see?: DataWatcher): Promise<boolean> {
    for (let left = this.table.size[row]!; left > 0; left -= this.pieceSize) {
      const length = Math.min(left, this.pieceSize);
      if (!this.buffer.has(length) && !(await this.buffer.need(length))) return false;
      this.addPiece(row, path, length, see);
    }
    return true;
  }

  private dispatch(data: Buffer): Promise<unknown> | undefined {
    const { batch, collected } = this;
    if (this.failure) throw this.failure.error;
    if (batch.pieces.count === 0) return undefined;
    this.batch = { pieces: new Pieces(), paths: new Paths() };
    const hashing = inBackground(engine().hashMemory(data, batch.pieces, this.hashing));
    const collecting = Promise.allSettled([hashing, collected]).then(async () => {
      if (this.failure) throw this.failure.error;
      await this.collect(data, batch, await hashing);
    });
    const { writer } = this.request;
    const done: Promise<unknown> = collecting
      .then(() => writer && this.storeWhole(writer, data, batch))
      .catch((error: unknown) => (this.failure ??= { error }))
      .finally(() => this.running.delete(done));
    this.collected = collecting.catch((error: unknown) => (this.failure ??= { error }));
    this.running.add(done);
    return done;
  }

  private async collect(data: Buffer, { pieces, paths }: Batch, { slots, failures }: Hashes): Promise<void> {
    const { hash, kept } = this.request;
    const { size } = ALGORITHMS[hash];
    for (const [, errno] of failures) throw ioError('hash', 'a file', errno);
    const digests = viewOf(slots);
    for (let index = 0; index < pieces.count; index++) {
      const row = pieces.owners[index]!;
      if (pieces.isWhole(index)) {
        this.table.setObject(row, digests, index * SLOT, size);
        if (!kept) continue;
      }
      const piece = data.subarray(pieces.offset(index), pieces.offset(index) + pieces.length(index));
      const path = paths.count > 0 ? paths.text(index) : '';
      if (pieces.isWhole(index)) {
        const keptCopy = kept!.offer({
          path,
          size: piece.length,
          head: piece,
          mtime: this.table.secondsLow[row]!,
        });
        keptCopy?.write(piece);
        keptCopy?.finish(this.table.digest(row)!);
        continue;
      }
      const file = (this.partial ??= this.newPartial(row, path, piece));
      file.hasher.updatePiece(slots.subarray(index * SLOT, index * SLOT + size), piece.length);
      file.copy?.write(piece);
      file.keptCopy?.write(piece);
      if ((file.left -= piece.length) > 0) continue;
      await this.finishPartial(row, file);
      this.partial = undefined;
    }
  }

  private newPartial(row: number, path: string, head: Buffer): InParts {
    const { hash, writer, kept } = this.request;
    const size = this.table.size[row]!;
    return {
      hasher: new VerityHasher(hash),
      copy: writer && new Copy(writer, path),
      keptCopy: kept?.offer({ path, size, head, mtime: this.table.secondsLow[row]! }),
      left: size,
    };
  }

  private async finishPartial(row: number, { hasher, copy, keptCopy }: InParts): Promise<void> {
    const object = { digest: hasher.digest(), size: this.table.size[row]! };
    this.table.setObject(row, viewOf(Buffer.from(object.digest, 'hex')), 0, object.digest.length / 2);
    keptCopy?.finish(object.digest);
    if (copy && (await this.request.writer!.claimObjects([object])).length > 0) copy.keep(object);
    copy?.discard();
  }

  private async storeWhole(writer: StoreWriter, data: Buffer, { pieces, paths }: Batch): Promise<void> {
    const { table } = this;
    const indexOf = new Map<number, number>();
    pieces.owners.forEach(
      (row, index) => pieces.isWhole(index) && indexOf.set(writer.objects.noteRow(table, row), index),
    );
    const ids = (await writer.claim([...indexOf.keys()])).sort((a, b) => a - b);
    if (ids.length === 0) return;
    const refuse = (id: number, errno: string): void =>
      writer.refuse(id, writer.cannotStore(show(paths.text(indexOf.get(id)!)), errno));
    let staged: Paths;
    try {
      staged = writer.temporaryPaths(ids.length);
    } catch (error) {
      return ids.forEach((id) => refuse(id, errnoOf(error)));
    }
    const ranges = ids.flatMap((id) => [pieces.offset(indexOf.get(id)!), pieces.length(indexOf.get(id)!)]);
    const failures = await engine().write(data, writer.folder, staged, ranges, this.request.run);
    ids.forEach((id, at) =>
      failures.has(at) ? refuse(id, failures.get(at)!) : writer.accept(id, staged, at),
    );
  }
}
