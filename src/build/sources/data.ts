// The one way to the data of a source's files, whatever the source is.
import { ComposefsError, sourceChanged } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { drained } from '../../base/steps.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { changesData } from '../../formats/options/rules.js';
import { objectPath } from '../../formats/tree/object-name.js';
import { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL, type Table } from '../../formats/tree/table.js';
import { dataInPlace, fileData } from '../../store/reader.js';
import type { ScratchStore } from '../../store/write/scratch.js';
import type { StoreSummary, StoreWriter } from '../../store/write/writer.js';
import { Folder } from '../../system/files/folder.js';
import { isPauseDue, paced, pacedEach, pause } from '../../system/process/pace.js';
import type { DataReader, Sieve } from './data-reader.js';
import { GUESS_NOTHING, KeptFiles, USUAL_MEMORY } from './kept-files.js';
import type { Source, SourceContent } from './source.js';

/** Why a file's data cannot be had: the source has none, it has passed by, or it is beyond the job's limit. */
export type Lack = 'not-held' | 'passed' | 'over-limit';

/** Where all files' data is: in a directory under their paths, or in stores under their payloads. */
export type DataPlaces = { directory: string } | { stores: readonly string[] };

/** What holds data for a job, beside its source. */
export interface DataHolders {
  /** The stores that the user named. */
  stores: readonly string[];
  kept: KeptFiles | undefined;
  /** A store in TMPDIR that got all the data as it passed by. */
  scratch: ScratchStore | undefined;
  /** Whether the job itself may ask for data, and not only the rules of `--normalize`. */
  isWanted: boolean;
}

type Chunks = Generator<Buffer, void, void>;

/** Call `gather` with the chosen files, and then `chunksOf` for each, in any order. All data is checked. */
export class SourceData {
  /** The data that an option has given files in place of the source's. */
  readonly edited = new KeptFiles(GUESS_NOTHING);
  /** The files that were found whole in a store, by digest. */
  private readonly stored = new Map<string, () => Chunks>();
  private readonly overLimit = new Set<string | undefined>();
  private readonly folders = new Map<string, Folder>();
  /** What stopped the second reading. The files that came before are still good. */
  private failure: ComposefsError | undefined;

  constructor(
    private readonly source: Source,
    private readonly content: SourceContent,
    private readonly holders: DataHolders,
    private readonly run: RunOptions,
  ) {}

  /** Whether the data is read where it lies. Such a source need not hash a file in order to give it. */
  get isInPlace(): boolean {
    return this.source.dataFolder !== undefined;
  }

  /**
   * Gets the files' data at hand, with one more reading of the source at most. With `mostBytes`, it takes the smallest
   * files that fit. What is beyond `mostInMemory` goes to TMPDIR.
   */
  async gather(
    files: readonly Row[],
    mostBytes?: number,
    mostInMemory = mostBytes ?? USUAL_MEMORY,
  ): Promise<void> {
    const { traits, giveAgain } = this.content;
    const { kept } = this.holders;
    const lacking = new Map<string, Row>();
    for (const file of traits.hasData ? files : []) {
      const { digest, isExternal } = file;
      if (isExternal && digest && !this.keeperOf(digest) && !(await this.findStored(file)))
        lacking.set(digest, file);
    }
    if (!giveAgain) return;
    let bytes = 0;
    const chosen = [];
    for (const file of [...lacking.values()].sort((a, b) => a.size - b.size)) {
      bytes += file.size;
      if (bytes <= (mostBytes ?? Infinity)) chosen.push(file);
      else this.overLimit.add(file.digest);
    }
    if (chosen.length === 0) return;
    kept!.expect(chosen, mostInMemory);
    this.failure = (await this.failureOf(() => giveAgain(kept!))) ?? this.failure;
  }

  /** Why `chunksOf` has no place to look for a gathered file, if it has none. */
  lackOf({ isExternal, digest }: Row): Lack | undefined {
    const { traits, giveAgain } = this.content;
    if (!isExternal || this.isInPlace || this.keeperOf(digest) || this.stored.has(digest!)) return undefined;
    if (this.overLimit.has(digest)) return 'over-limit';
    if (this.failure || this.holders.stores.length > 0) return undefined;
    return !traits.hasData || traits.isEditable ? 'not-held' : giveAgain ? undefined : 'passed';
  }

  /** A gathered file's data. Wrong data is an error before its last chunk. */
  *chunksOf(file: Row): Chunks {
    const { source, content, holders } = this;
    const { digest } = file;
    if (!file.isExternal) return yield* fileData([], file);
    const keeper = this.keeperOf(digest);
    if (keeper) return yield* keeper.chunksOf(digest!);
    const stored = this.stored.get(digest!);
    if (stored) return yield* stored();
    if (source.dataFolder !== undefined) return yield* dataInPlace(this.open(source.dataFolder), file);
    const failure = this.failure ?? holders.kept?.diskFailure;
    if (failure) throw failure;
    if (content.giveAgain && !content.traits.isEditable) throw sourceChanged(showText(source.name));
    yield* fileData(this.openStores(), file);
  }

  bytesOf(file: Row): Buffer {
    return Buffer.concat([...this.chunksOf(file)]);
  }

  /** Only for a job that said, before the source was read, that it needs all the data. */
  async placesOfAll(): Promise<DataPlaces> {
    const { dataFolder } = this.source;
    if (dataFolder !== undefined) return { directory: dataFolder };
    return { stores: [...(await this.scratchPaths()), ...this.holders.stores] };
  }

  /** Reads all the data in the order that its caller chooses, on the engine's threads. It needs what `placesOfAll` does. */
  async readerOfAll(table: Table, onBytes: (count: number) => void): Promise<DataReader> {
    return this.readerOf(table, this.isInPlace, onBytes);
  }

  /**
   * Gives, in any order, those of the primary `rows` whose first `length` bytes pass the test, with their data. The
   * test may only pass what the job wished for. A file that cannot be had is an error.
   */
  async *sift(
    table: Table,
    rows: readonly number[],
    { length, passes }: Sieve,
  ): AsyncGenerator<[row: number, data: Buffer]> {
    const { traits } = this.content;
    const { kept } = this.holders;
    const isRead = this.isInPlace || !traits.hasData;
    if (!isRead && !traits.offersAll) await this.gather(rows.map((row) => new Row(table, row)));
    if (kept?.diskFailure) throw kept.diskFailure;
    const mayBeKept = !this.edited.isEmpty || kept?.isEmpty === false;
    const unread = [];
    for (const row of rows) {
      const digest = mayBeKept ? table.digest(row) : undefined;
      const keeper = this.keeperOf(digest);
      if (table.form[row] === EXTERNAL && !keeper && (isRead || traits.offersAll)) {
        unread.push(row);
        continue;
      }
      const file = new Row(table, row);
      const [head] = keeper ? keeper.chunksOf(digest!, 0, length) : [this.bytesOf(file)];
      if (passes(row, head!.subarray(0, length))) yield [row, keeper ? this.bytesOf(file) : head!];
      if (isPauseDue()) await pause(this.run);
    }
    // An archive has offered these, and they were not wished for.
    if (!isRead) return;
    const reader = await this.readerOf(table, false);
    yield* reader.wholeFiles(await reader.choose(unread, { length, passes }));
  }

  get isWanted(): boolean {
    return this.holders.isWanted;
  }

  /** Whether the data of every file can be had, from the source or a store. */
  get isHeld(): boolean {
    return this.content.traits.hasData || this.holders.stores.length > 0;
  }

  /** Sees to it that the store, which was being filled as the source was read, has all that the shaped tree needs. */
  async finishStore(
    writer: StoreWriter,
    { table }: SortedTree,
    options: ImageOptions,
  ): Promise<StoreSummary> {
    // A directory as it is brings just the needed objects. An archive may have replaced some, and a dump brings none.
    if (this.isInPlace && !changesData(options)) return writer.finish();
    const needed: number[] = [];
    const note = (row: number): unknown =>
      table.isNamedByDigest(row) && needed.push(writer.objects.noteRow(table, row));
    await pacedEach(table.externalFiles(), note, this.run);
    await this.content.stageSkipped?.(needed);
    return writer.finish(needed);
  }

  async close(): Promise<void> {
    for (const folder of this.folders.values()) folder.close();
    this.folders.clear();
    this.holders.kept?.close();
    this.edited.close();
    await this.content.close?.();
    await this.holders.scratch?.remove();
  }

  private keeperOf(digest: string | undefined): KeptFiles | undefined {
    return this.edited.has(digest)
      ? this.edited
      : this.holders.kept?.has(digest)
        ? this.holders.kept
        : undefined;
  }

  private async readerOf(
    table: Table,
    hasStamps: boolean,
    onBytes?: (count: number) => void,
  ): Promise<DataReader> {
    const places = await this.placesOfAll();
    const folders = ('stores' in places ? places.stores : [places.directory]).map((path) => this.open(path));
    const { DataReader } = await import('./data-reader.js');
    const { edited, isInPlace: isSource } = this;
    return new DataReader(table, { folders, isSource, hasStamps, edited }, { ...this.run, onBytes });
  }

  private open(path: string): Folder {
    return upsert(this.folders, path, () =>
      Folder.open(path, path === this.source.dataFolder ? 'read' : 'open the store'),
    );
  }

  private openStores(): Folder[] {
    return this.holders.stores.map((path) => this.open(path));
  }

  private async scratchPaths(): Promise<string[]> {
    const writer = this.holders.scratch?.writer;
    if (!writer?.objects.count) return [];
    await writer.commit();
    return [writer.path];
  }

  /** Reading a store costs less than reading a source again. A damaged object is passed over. */
  private async findStored(file: Row): Promise<boolean> {
    const [scratch, stores] = [(await this.scratchPaths()).map((path) => this.open(path)), this.openStores()];
    // A profile may have changed the payload since the scratch store was filled.
    for (const [folders, payload] of [
      [scratch, objectPath(file.digest!)],
      [stores, file.payload],
    ] as const) {
      const read = (): Chunks => fileData(folders, file, payload);
      if (folders.length === 0 || (await this.failureOf(() => paced(drained(read()), this.run)))) continue;
      this.stored.set(file.digest!, read);
      return true;
    }
    return false;
  }

  private async failureOf(work: () => Promise<unknown>): Promise<ComposefsError | undefined> {
    try {
      await work();
      return undefined;
    } catch (error) {
      checkAborted(this.run);
      if (!(error instanceof ComposefsError)) throw error;
      return error;
    }
  }
}
