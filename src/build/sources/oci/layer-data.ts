// Gets files' data from a container image that has been read, by reading again only the layers that have them.
import { ALGORITHMS, type HashAlgorithm } from '../../../base/algorithms.js';
import { ComposefsError, withinFile } from '../../../base/errors.js';
import { showText } from '../../../base/escape.js';
import { Pool } from '../../../base/pool.js';
import { inBackground } from '../../../base/run.js';
import type { Table } from '../../../formats/tree/table.js';
import type { Layer } from '../../../remote/oci/blobs.js';
import { pacedEach } from '../../../system/process/pace.js';
import type { ReadRequest } from '../source.js';
import type { LayerEntries } from './layer-entries.js';
import { readInOrder, type ImageControl, type NumberedLayer } from './layer-queue.js';

/** Marks are made for this many objects at once, so that each of the store's directories is opened for several. */
const MARKS_AT_ONCE = 4096;

/** Gives the digests of a layer's files, or undefined if they are known no more. */
type DigestLister = () => Promise<Iterable<string> | undefined>;

/** The digests of a table's files. They are copied, so that the table can be freed. */
export function digestsIn(table: Table, hash: HashAlgorithm): Iterable<string> {
  const [pool, { size }] = [new Pool(256), ALGORITHMS[hash]];
  for (const row of table.externalFiles()) pool.add(table.pool.view, table.digestAt[row]!, size);
  return {
    *[Symbol.iterator]() {
      for (let at = 0; at < pool.size; at += size) yield pool.data.toString('hex', at, at + size);
    },
  };
}

export class LayerData {
  /** The layers that may have to be read again, by digest. */
  private readonly layers = new Map<string, { layer: NumberedLayer; digests: DigestLister }>();
  private unmarked: number[] = [];
  private readonly marking: Promise<void>[] = [];

  constructor(
    private readonly request: ReadRequest,
    readonly control: ImageControl,
  ) {}

  /** Notes a layer, unless all its data has gone where it is needed. */
  noteRead(layer: NumberedLayer, table: Table): void {
    if (!this.request.kept || this.layers.has(layer.digest)) return;
    const digests = digestsIn(table, this.request.hash);
    this.layers.set(layer.digest, { layer, digests: () => Promise.resolve(digests) });
  }

  /** Notes a layer that the cache stood in for. Most of its objects will be needed, so other threads start to mark them. */
  noteSkipped(layer: NumberedLayer, table: Table, digests: DigestLister): void {
    const { writer } = this.request;
    this.layers.set(layer.digest, { layer, digests });
    if (!writer) return;
    for (const row of table.externalFiles()) this.unmarked.push(writer.objects.noteRow(table, row));
    if (this.unmarked.length < MARKS_AT_ONCE) return;
    this.marking.push(inBackground(writer.claim(this.unmarked).then((lacking) => writer.giveUp(lacking))));
    this.unmarked = [];
  }

  /** Waits until no mark is being made. */
  async close(): Promise<void> {
    await Promise.allSettled(this.marking);
  }

  /** Marks the needed objects that the store has, and stages those that it lacks. */
  async stageSkipped(needed: readonly number[]): Promise<void> {
    const writer = this.request.writer!;
    if (!this.request.cache || this.layers.size === 0) return;
    await Promise.all(this.marking);
    const lacking = await writer.claim(needed);
    writer.giveUp(lacking);
    await this.readAgain(
      lacking.map((id) => writer.objects.digest(id)),
      { writer },
    );
  }

  async readAgain(digests: Iterable<string>, takers: Pick<ReadRequest, 'writer' | 'kept'>): Promise<void> {
    const { image, hash, run, cache } = this.request;
    const [wanted, promised] = [new Set(digests), new Set<string>()];
    const chosen: NumberedLayer[] = [];
    for (const { layer, digests: list } of this.layers.values()) {
      if (wanted.size === 0) break;
      const [held, { size }] = [await list(), wanted];
      await pacedEach(held ?? [], (digest) => wanted.delete(digest) && promised.add(digest), run);
      if (!held || wanted.size < size) chosen.push(layer);
    }
    if (chosen.length === 0) return;
    const take = (_layer: Layer, { table, failure }: LayerEntries): Promise<unknown> => {
      if (failure) throw failure.error;
      return pacedEach(digestsIn(table, hash), (digest) => promised.delete(digest), run);
    };
    const { name, stop } = this.control;
    await withinFile(name, () => readInOrder(chosen, { image, hash, run, ...takers }, { take, stop }));
    if (cache && promised.size > 0)
      throw new ComposefsError(
        'INVALID_CONFIG',
        `the cache ${showText(cache.path)} lists a file that its layer does not have; remove the cache, and run this again`,
      );
  }
}
