// Lists a directory and all below it on the engine's threads, and puts each entry's metadata into a table.
import { BytesIndex } from '../../../base/bytes-index.js';
import { asBytes, type Bytes } from '../../../base/bytes.js';
import { ioError, sourceChanged, type ComposefsError } from '../../../base/errors.js';
import { Paths } from '../../../base/paths.js';
import { viewOf } from '../../../base/pool.js';
import { meter } from '../../../base/run.js';
import { Tasks } from '../../../base/tasks.js';
import type { Exclusion } from '../../../formats/tree/exclusion.js';
import {
  MAX_DEPTH,
  MAX_ENTRIES,
  MAX_NAME,
  nameFault,
  TOO_DEEP,
  TOO_MANY,
  treeError,
} from '../../../formats/tree/limits.js';
import { DIRECTORY } from '../../../formats/tree/metadata.js';
import { Table } from '../../../formats/tree/table.js';
import { engine } from '../../../system/engine/current.js';
import { threadsOf, type VisitOptions } from '../../../system/engine/engine.js';
import type { Failure } from '../../../system/engine/failures.js';
import { decodeXattrs, type Files } from '../../../system/engine/files.js';
import { STAMP, STAMP_SIZE } from '../../../system/engine/stamp.js';
import type { Folder } from '../../../system/files/folder.js';

const DIRECTORIES_PER_BATCH = 128;
const FILES_PER_BATCH = 1024;

interface Unlisted {
  row: number;
  path: Bytes;
  depth: number;
}

export interface ScanOptions extends VisitOptions {
  exclusion?: Exclusion | undefined;
  oneFileSystem?: boolean | undefined;
  /** Gets files whose metadata is in the table, from that row on. */
  onFiles(files: Files, firstRow: number): Promise<void>;
}

/** What was there a moment ago, and is now gone or of another type, has changed. */
export function unreadable(folder: Folder, path: string, failure: Failure): ComposefsError {
  const hasChanged = ['CHANGED', 'ENOENT', 'ENODATA', 'NOT_REGULAR', 'ENOTDIR', 'ELOOP'].includes(failure);
  const name = folder.nameOf(path === '.' ? '' : path);
  return hasChanged ? sourceChanged(name) : ioError('read', name, failure);
}

/** Reads a directory into a table. All names of one file get one inode, and excluded paths are not touched. */
export class Scan {
  readonly table = new Table(1 << 16, 1 << 23);
  /** The listings and visits that are still to come back. */
  private open = 0;
  private readonly tasks: Tasks;
  private readonly advance: (entries: number) => void;
  private readonly unlisted: Unlisted[] = [];
  private willList = false;
  private rootDevice: bigint | undefined;
  private readonly depths = new Map([[0, -1]]);
  private readonly identities = new BytesIndex();
  private readonly linkedRows: number[] = [];
  /** Numbered as in the table, less the empty list. */
  private readonly xattrLists = new BytesIndex();

  constructor(
    private readonly folder: Folder,
    private readonly options: ScanOptions,
  ) {
    this.advance = meter(options, 'scan', 'entries');
    // Enough that each thread finds its next batch waiting.
    this.tasks = new Tasks(3 * threadsOf(options) + 2);
  }

  /** Every entry has been described, though some may still be being hashed. */
  get isComplete(): boolean {
    return this.open === 0;
  }

  run(): Promise<void> {
    return this.tasks.during(() => this.queueVisit(Paths.of(['.']), this.table.add(0, 0, 0)));
  }

  private queueVisit(paths: Paths, firstRow: number): void {
    this.open++;
    this.tasks.add(async () => {
      const files = await engine().visit(this.folder, paths, this.options);
      for (const [index, failure] of files.failures)
        throw unreadable(this.folder, paths.text(index), failure);
      this.addColumns(files, firstRow);
      this.addRest(files, firstRow);
      this.queueListing();
      this.open--;
      if (firstRow > 0) this.advance(files.count);
      await this.options.onFiles(files, firstRow);
    });
  }

  /** The directories that turn up before its turn join it. */
  private queueListing(): void {
    if (this.willList || this.unlisted.length === 0) return;
    this.willList = true;
    this.open++;
    this.tasks.add(async () => {
      const directories = this.unlisted.splice(-DIRECTORIES_PER_BATCH);
      this.willList = false;
      this.queueListing();
      await this.list(directories);
      this.open--;
    });
  }

  private async list(directories: Unlisted[]): Promise<void> {
    const { table, folder, options } = this;
    const { paths, ends, failures } = await engine().list(
      folder,
      Paths.of(directories.map(({ path }) => path)),
      options,
    );
    for (const [index, failure] of failures) throw unreadable(folder, directories[index]!.path, failure);
    const firstRow = table.count;
    const included = options.exclusion ? new Paths() : paths;
    directories.forEach((directory, index) =>
      this.addNames(directory, paths, ends[index - 1] ?? 0, ends[index]!, included),
    );
    for (let at = 0; at < included.count; at += FILES_PER_BATCH)
      this.queueVisit(included.slice(at, at + FILES_PER_BATCH), firstRow + at);
  }

  private addNames(
    { row, path, depth }: Unlisted,
    paths: Paths,
    first: number,
    end: number,
    included: Paths,
  ): void {
    const { table } = this;
    const { exclusion } = this.options;
    const prefix = depth === 0 ? 0 : path.length + 1;
    for (let index = first; index < end; index++) {
      if (exclusion?.covers(paths.text(index))) continue;
      if (depth >= MAX_DEPTH || table.count >= MAX_ENTRIES)
        throw treeError(`/${paths.text(index)}`, depth >= MAX_DEPTH ? TOO_DEEP : TOO_MANY);
      const length = paths.length(index) - prefix;
      if (length > MAX_NAME)
        throw treeError(`/${paths.text(index)}`, nameFault(paths.text(index).slice(prefix))!);
      if (exclusion) included.addFrom(paths, index);
      table.add(row, table.pool.add(paths.pool.view, paths.start(index) + prefix, length), length);
    }
  }

  private addColumns(files: Files, firstRow: number): void {
    const { table } = this;
    for (const column of [
      'mode',
      'uid',
      'gid',
      'rdev',
      'size',
      'secondsLow',
      'secondsHigh',
      'nanoseconds',
    ] as const)
      table[column].set(files[column], firstRow);
    table.nlink.fill(1, firstRow, firstRow + files.count);
  }

  private addRest(files: Files, firstRow: number): void {
    const { table } = this;
    const extras = viewOf(files.extras);
    for (let index = 0, at = 0; index < files.count; at = files.ends[index++]!) {
      const row = firstRow + index;
      if (files.targetLength[index] !== 0) table.setData(row, extras, at, files.targetLength[index]!);
      at += files.targetLength[index]!;
      if (at < files.ends[index]!)
        table.xattrs[row] = this.xattrsAt(files.extras, extras, at, files.ends[index]!);
      if (table.type(row) === DIRECTORY) this.addDirectory(row, files, index);
      else if (files.nlink[index]! > 1) {
        const id = this.identities.intern(files.stampView, index * STAMP_SIZE, STAMP.size);
        table.primary[row] = this.linkedRows[id] ??= row;
      }
    }
  }

  private addDirectory(row: number, files: Files, index: number): void {
    if (this.options.oneFileSystem) {
      // Only directories are asked, because overlayfs gives its files other numbers.
      const device = files.stampView.getBigUint64(index * STAMP_SIZE + STAMP.device);
      if (device !== (this.rootDevice ??= device)) return;
    }
    const path = files.paths.text(index);
    const depth = this.depths.get(this.table.parent[row]!)! + 1;
    this.depths.set(row, depth);
    this.unlisted.push({ row, path: row === 0 ? asBytes('') : path, depth });
  }

  private xattrsAt(data: Buffer, view: DataView, start: number, end: number): number {
    const id = this.xattrLists.intern(view, start, end - start) + 1;
    return id < this.table.xattrLists.length
      ? id
      : this.table.addXattrs(decodeXattrs(data.subarray(start, end)));
  }
}
