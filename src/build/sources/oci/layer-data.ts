// The files' data that a job has not seen because the cache stood in for it, and the way to get it after all.
import { ComposefsError } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { inBackground, type RunOptions } from '../../../base/run.js';
import type { Cache } from '../../cache/cache.js';
import { pacedEach } from '../../../system/process/pace.js';
import type { StoreWriter } from '../../../store/write/writer.js';
import type { Table } from '../../../formats/tree/table.js';
import type { ReadAids } from '../source.js';

/** Where the data goes when it is read. */
export type DataTakers = Pick<ReadAids, 'writer' | 'kept'>;

/** The parts of one source that were skipped, such as layers. */
export interface SkippedParts {
  /** The entries of each part as the cache has them, or undefined where it has them no more. */
  tables(): AsyncIterable<Table | undefined>;
  /** Reads the parts with those indices, and gives `onTable` their entries as they really are. */
  read(indices: number[], takers: DataTakers, onTable: (table: Table) => Promise<unknown>): Promise<void>;
}

const skippedByCache = new WeakMap<Cache, SkippedParts[]>();

export function noteSkipped(cache: Cache, parts: SkippedParts): void {
  skippedByCache.set(cache, [...(skippedByCache.get(cache) ?? []), parts]);
}

/** Takes the table's files out of `digests`, and says whether it had one of them. */
async function crossOff(table: Table, digests: Set<string>, run: RunOptions): Promise<boolean> {
  const { size } = digests;
  if (size > 0) await pacedEach(table.externalFiles(), (row) => digests.delete(table.digest(row)!), run);
  return digests.size < size;
}

/** Reads only those skipped parts that hold the files with these digests. */
export async function readSkipped(
  cache: Cache,
  digests: Iterable<string>,
  takers: DataTakers,
  run: RunOptions,
): Promise<void> {
  const wanted = new Set(digests);
  for (const parts of skippedByCache.get(cache) ?? []) {
    if (wanted.size === 0) return;
    const promised = new Set(wanted);
    const indices = [];
    let index = 0;
    for await (const table of parts.tables()) {
      if (!table || (await crossOff(table, wanted, run))) indices.push(index);
      index++;
    }
    if (indices.length === 0) continue;
    for (const digest of wanted) promised.delete(digest);
    await parts.read(indices, takers, (table) => crossOff(table, promised, run));
    if (promised.size > 0)
      throw new ComposefsError(
        'INVALID_CONFIG',
        `the cache ${showText(cache.path)} lists a file that its layer does not have; remove the cache, and run this again`,
      );
  }
}

/** Marks are made for this many objects at once, so that each of the store's directories is opened for several. */
const MARKS_AT_ONCE = 4096;

/** Gets the skipped data that an image needs into a store. */
export class SkippedObjects {
  private waiting: number[] = [];
  private readonly marking: Promise<void>[] = [];

  constructor(private readonly writer: StoreWriter) {}

  /** Starts to mark the objects of a skipped part on other threads. Most will be needed, and will be there. */
  markEarly(table: Table): void {
    const { writer } = this;
    for (const row of table.externalFiles()) this.waiting.push(writer.objects.noteRow(table, row));
    if (this.waiting.length < MARKS_AT_ONCE) return;
    this.marking.push(inBackground(writer.claim(this.waiting).then((lacking) => writer.giveUp(lacking))));
    this.waiting = [];
  }

  /** Waits until no mark is being made. */
  async settle(): Promise<void> {
    await Promise.allSettled(this.marking);
  }

  /** Marks the needed objects that the store has, and stages those that it lacks from the skipped parts. */
  async stage(cache: Cache, needed: readonly number[], run: RunOptions): Promise<void> {
    const { writer } = this;
    if (!skippedByCache.has(cache)) return;
    await Promise.all(this.marking);
    const lacking = await writer.claim(needed);
    writer.giveUp(lacking);
    const digests = lacking.map((id) => writer.objects.digest(id));
    await readSkipped(cache, digests, { writer }, run);
  }
}
