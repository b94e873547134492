// Reads a directory into a tree: its metadata, its files' digests, and their data for the store.
import { ALGORITHMS } from '../../../base/algorithms.js';
import { closing } from '../../../base/closing.js';
import { batches, sum } from '../../../base/lists.js';
import { INLINE_THRESHOLD } from '../../../formats/tree/limits.js';
import { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { EXTERNAL, INLINE } from '../../../formats/tree/table.js';
import { Intake } from '../../../store/write/intake.js';
import { CONTENT, DIGEST, SLOT, type Files } from '../../../system/engine/files.js';
import { STAMP_SIZE } from '../../../system/engine/stamp.js';
import { pathInside } from '../../../system/files/filesystem.js';
import { Folder } from '../../../system/files/folder.js';
import { paced } from '../../../system/process/pace.js';
import { hashRest } from '../../../system/verity/hash-files.js';
import type { DigestCache } from '../../cache/digest-cache.js';
import type { ReadRequest } from '../source.js';
import { Scan, unreadable, type ScanOptions } from './scan.js';
import { filesOf, possibleTwins, SMALL_FILE } from './twins.js';

const TWINS_PER_BATCH = 4096;
const HASHED_UP_TO = { all: Infinity, twins: SMALL_FILE, none: INLINE_THRESHOLD };

/** Takes each batch of files from its description to its digests and into the store, while the scan goes on. */
class DirectoryReader {
  readonly scan: Scan;
  private readonly options: ScanOptions;
  private readonly toExport: ReadRequest['toExport'];
  /** A larger file gets only its stamp during the scan. */
  private readonly hashesUpTo: number;
  private readonly bytes = { done: 0, total: 0, reported: 0 };

  constructor(
    private readonly folder: Folder,
    { image, hash, run, exclusion, toExport, skipsCautions }: ReadRequest,
    private readonly cache: DigestCache | undefined,
    private readonly intake: Intake | undefined,
  ) {
    this.toExport = toExport;
    this.hashesUpTo = HASHED_UP_TO[toExport ?? 'all'];
    this.options = {
      ...run,
      hash,
      exclusion,
      oneFileSystem: image.oneFileSystem,
      of: 'source',
      xattrs: image.skipXattrs ? 'none' : image.userXattrs ? 'user' : 'all',
      readsUpTo: cache && !cache.isEmpty ? INLINE_THRESHOLD : this.hashesUpTo,
      namesAccessXattrs: !skipsCautions && run.onWarning !== undefined,
      onFiles: (files, firstRow) => this.addFiles(files, firstRow),
    };
    this.scan = new Scan(folder, this.options);
  }

  async read(): Promise<void> {
    await this.scan.run();
    if (this.toExport === 'twins') await this.hashPossibleTwins();
    this.advance(0);
  }

  private advance(bytes: number): void {
    const done = (this.bytes.done += bytes);
    // Until the scan is over, the total is not known.
    if (!this.scan.isComplete || done === this.bytes.reported) return;
    this.bytes.reported = done;
    this.options.onProgress?.({ phase: 'hash', unit: 'bytes', done, total: this.bytes.total });
  }

  private async addFiles(files: Files, firstRow: number): Promise<void> {
    const unread = this.addKnown(files, firstRow);
    if (unread.length > 0) await this.hashFiles(files, unread, (index) => firstRow + index);
  }

  private async hashPossibleTwins(): Promise<void> {
    const { table } = this.scan;
    const twins = await paced(possibleTwins(table), this.options);
    this.bytes.total += sum(twins, (row) => table.size[row]!);
    for (const rows of batches(twins, TWINS_PER_BATCH))
      await this.hashFiles(filesOf(table, rows), [...rows.keys()], (index) => rows[index]!);
  }

  private async hashFiles(files: Files, unread: number[], rowOf: (index: number) => number): Promise<void> {
    await hashRest(this.folder, files, unread, this.options, (bytes) => this.advance(bytes));
    for (const [index, failure] of files.failures)
      throw unreadable(this.folder, files.paths.text(index), failure);
    for (const index of unread) this.addObject(files, index, rowOf(index));
  }

  /** Gives the files that are still to be hashed. */
  private addKnown(files: Files, firstRow: number): number[] {
    const { table } = this.scan;
    const unread = [];
    let read = 0;
    for (let index = 0; index < files.count; index++) {
      const row = firstRow + index;
      const size = files.size[index]!;
      if (size === 0 || table.primary[row] !== row) continue;
      if (files.slotHas[index] !== 0) read += size;
      if (files.slotHas[index] === CONTENT) {
        table.form[row] = INLINE;
        table.setData(row, files.slotView, index * SLOT, size);
      } else if (this.toExport === 'none' || size > this.hashesUpTo) this.addStamp(files, index, row);
      else if (files.slotHas[index] === DIGEST || this.cache?.recall(this.folder, files, index))
        this.addObject(files, index, row);
      else unread.push(index);
    }
    this.bytes.total += read + sum(unread, (index) => files.size[index]!);
    this.advance(read);
    return unread;
  }

  /** An export reads the file again, and sees by its stamp that it has not changed. That lies just before the digest. */
  private addStamp(files: Files, index: number, row: number): void {
    const { table } = this.scan;
    table.form[row] = EXTERNAL;
    table.digestAt[row] = table.pool.add(files.stampView, index * STAMP_SIZE, STAMP_SIZE) + STAMP_SIZE;
  }

  private addObject(files: Files, index: number, row: number): void {
    if (this.toExport) this.addStamp(files, index, row);
    this.scan.table.setObject(row, files.slotView, index * SLOT, ALGORITHMS[this.options.hash].size);
    if (files.slotHas[index] === DIGEST) this.cache?.remember(this.folder, files, index);
    this.intake?.add(files, index);
  }
}

export function readDirectory(path: string, request: ReadRequest): Promise<SortedTree> {
  return closing(Folder.open(path, 'read'), async (folder) => {
    const { writer, hash, run, mayDropFiles } = request;
    const cache = await request.cache?.directoryDigests(hash);
    // A store inside the source must not change under the scan.
    const intake =
      writer &&
      new Intake(writer, folder, { ...run, hash, mayDropFiles }, pathInside(path, writer.path) !== undefined);
    const reader = new DirectoryReader(folder, request, cache, intake);
    await (intake ? intake.during(() => reader.read()) : reader.read());
    return new SortedTree(reader.scan.table);
  });
}
