// Checks objects that have been unpacked or patched against their digests, and stages the right ones in a store.
import { algorithmOf, ALGORITHMS, type HashAlgorithm } from '../../base/algorithms.js';
import { viewOf } from '../../base/pool.js';
import type { RunOptions } from '../../base/run.js';
import { Tasks } from '../../base/tasks.js';
import { IncomingObject, WRONG } from '../../store/write/incoming.js';
import { engine } from '../../system/engine/current.js';
import { Pieces } from '../../system/engine/pieces.js';
import type { StoreObject } from '../../store/write/objects.js';
import { hasZeroBlock } from '../../store/write/staged-file.js';
import type { StoreWriter } from '../../store/write/writer.js';
import { objectPath } from '../../formats/tree/object-name.js';

const BATCH_BYTES = 2 << 20;
const BATCH_OBJECTS = 1024;

/** Hears the outcome for an object: why it failed, or no reason if it is staged. */
export type OnObject = (object: StoreObject, reason?: string) => void;

export const isSmall = ({ digest, size }: StoreObject): boolean =>
  size <= ALGORITHMS[algorithmOf(digest)].pieceSize;

/** Small objects, which the threads hash and write together. */
class Batch {
  readonly objects: StoreObject[] = [];
  private readonly parts: Buffer[] = [];
  private readonly pieces = new Pieces();

  constructor(readonly hash: HashAlgorithm) {}

  get isFull(): boolean {
    return this.pieces.bytes >= BATCH_BYTES || this.pieces.count >= BATCH_OBJECTS;
  }

  add(object: StoreObject, data: Buffer): void {
    this.pieces.add(this.objects.push(object) - 1, true, this.pieces.bytes, data.length);
    this.parts.push(data);
  }

  async stage(store: StoreWriter, onObject: OnObject, run: RunOptions): Promise<void> {
    const { objects, pieces } = this;
    const memory = Buffer.concat(this.parts);
    const digests = viewOf((await engine().hashMemory(memory, pieces, { ...run, hash: this.hash })).slots);
    const ids = objects.map((object) => store.objects.noteHex(object));
    const good: number[] = [];
    for (const [at, id] of ids.entries()) {
      if (store.objects.isIn(id, digests, at)) good.push(at);
      else onObject(objects[at]!, WRONG);
    }
    const paths = store.writing(objectPath(objects[0]!.digest), () => store.temporaryPaths(good.length));
    store.writing(objectPath(objects[0]!.digest), () => store.noteWritten(pieces.bytes));
    const ranges = good.flatMap((at) => [pieces.offset(at), pieces.length(at)]);
    for (const [index, errno] of await engine().write(memory, store.folder, paths, ranges, run))
      throw store.cannotStore(objectPath(objects[good[index]!]!.digest), errno);
    good.forEach((at, index) => {
      store.accept(ids[at]!, paths, index);
      onObject(objects[at]!);
    });
  }
}

/** Takes small objects whole, and stages them in batches. */
export class SmallObjects {
  private batch: Batch | undefined;
  private readonly staging = new Tasks(2);

  constructor(
    private readonly store: StoreWriter,
    private readonly onObject: OnObject,
    private readonly run: RunOptions,
  ) {}

  /** The caller must not reuse `data`. */
  add(object: StoreObject, data: Buffer): void {
    const hash = algorithmOf(object.digest);
    if (this.batch?.isFull || this.batch?.hash !== hash) this.flush();
    if (hasZeroBlock(data)) this.stageWithHoles(object, data);
    else (this.batch ??= new Batch(hash)).add(object, data);
  }

  /** Waits until few batches are left, which bounds the memory. */
  catchUp(): Promise<void> {
    return this.staging.below(2);
  }

  finish(): Promise<void> {
    this.flush();
    return this.staging.done();
  }

  /** Stages an object with blocks of zeros as a sparse file. The threads would write every byte of it. */
  private stageWithHoles(object: StoreObject, data: Buffer): void {
    const incoming = new IncomingObject(this.store, object);
    try {
      incoming.write(data);
      this.onObject(object, incoming.stage() ? undefined : WRONG);
    } finally {
      incoming.discard();
    }
  }

  private flush(): void {
    const { batch } = this;
    this.batch = undefined;
    if (batch) this.staging.add(() => batch.stage(this.store, this.onObject, { threads: this.run.threads }));
  }
}
