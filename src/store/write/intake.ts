// Copies the files of a source directory into the store, in batches, while the scan goes on.
import { ALGORITHMS } from '../../base/algorithms.js';
import { sourceChanged, type ComposefsError } from '../../base/errors.js';
import { sum } from '../../base/lists.js';
import { Paths } from '../../base/paths.js';
import { viewOf } from '../../base/pool.js';
import { Tasks } from '../../base/tasks.js';
import { engine } from '../../system/engine/current.js';
import type { HashOptions } from '../../system/engine/engine.js';
import { SLOT, type Files } from '../../system/engine/files.js';
import type { Folder } from '../../system/files/folder.js';
import { digestFiles } from '../../system/verity/hash-files.js';
import type { StoreWriter } from './writer.js';

const STEP_FILES = 4096;
const STEP_BYTES = 2 ** 27;
// A flush comes after this much, so that a killed build keeps most of its work.
const FLUSH_FILES = 16384;
const FLUSH_BYTES = 2 ** 30;

/** Objects with consecutive numbers, and a file that holds each. */
interface Step {
  firstId: number;
  sources: Paths;
  bytes: number;
}

/** Puts the files of a directory that the store lacks into it, as their digests become known. */
export class Intake {
  private readonly copying = new Tasks(2);
  private readonly committing = new Tasks(1);
  private readonly steps: Step[] = [];
  private readonly unflushed = { files: 0, bytes: 0 };
  private readonly progress = { done: 0, total: 0, isShown: false };

  /** With `waits`, nothing is done until all files are known. */
  constructor(
    private readonly store: StoreWriter,
    private readonly source: Folder,
    private readonly options: HashOptions & { mayDropFiles?: boolean },
    private readonly waits: boolean,
  ) {}

  /** Runs `work`, which adds the files, and returns when all are staged or named. */
  during(work: () => Promise<void>): Promise<void> {
    return this.committing.during(() =>
      this.copying.during(async () => {
        await work();
        this.progress.isShown = true;
        this.start();
      }),
    );
  }

  add(files: Files, index: number): void {
    const { objects } = this.store;
    const firstId = objects.count;
    const size = files.size[index]!;
    if (objects.note(files.slotView, index * SLOT, ALGORITHMS[this.options.hash].size, size) < firstId)
      return;
    let step = this.steps[this.steps.length - 1];
    if (!step || step.sources.count >= STEP_FILES || step.bytes >= STEP_BYTES) {
      if (!this.waits) this.start();
      this.steps.push((step = { firstId, sources: new Paths(), bytes: 0 }));
    }
    step.sources.addFrom(files.paths, index);
    step.bytes += size;
    this.progress.total += size;
  }

  private start(): void {
    this.copying.check();
    for (const step of this.steps.splice(0)) this.copying.add(() => this.take(step));
  }

  private async take({ firstId, sources, bytes }: Step): Promise<void> {
    const { store, unflushed, progress } = this;
    // In the source's order, neighbours share a directory.
    const lacking = (
      await store.claim(Array.from({ length: sources.count }, (_, index) => firstId + index))
    ).sort((a, b) => a - b);
    if (lacking.length > 0) await this.stage(lacking, sources.pick(lacking.map((id) => id - firstId)));
    progress.done += bytes;
    if (progress.isShown)
      this.options.onProgress?.({
        phase: 'store',
        unit: 'bytes',
        done: progress.done,
        total: progress.total,
      });

    unflushed.files += lacking.length;
    unflushed.bytes += sum(lacking, (id) => store.objects.sizes[id]!);
    if (this.options.mayDropFiles || (unflushed.files < FLUSH_FILES && unflushed.bytes < FLUSH_BYTES)) return;
    unflushed.files = unflushed.bytes = 0;
    // The disk writes one batch while the next is copied.
    await this.committing.below(1);
    this.committing.add(() => store.commit());
  }

  private async stage(ids: number[], from: Paths): Promise<void> {
    const { store, source, options } = this;
    const { objects } = store;
    const cannotStore = (index: number, errno: string): ComposefsError => {
      const name = source.nameOf(from.text(index));
      return errno === 'CHANGED' ? sourceChanged(name) : store.cannotStore(name, errno);
    };
    const to = store.writing(source.nameOf(from.text(0)), () => store.temporaryPaths(ids.length));
    const sizes = ids.map((id) => objects.sizes[id]!);
    const { slots, failures } = await engine().copy(source, store.folder, { from, to, sizes }, options);
    for (const [index, errno] of failures) throw cannotStore(index, errno);

    // The copy is what gets hashed, because the source may have changed without its timestamps showing it.
    const large = [...sizes.keys()].filter((index) => sizes[index]! > ALGORITHMS[options.hash].pieceSize);
    const copies = await digestFiles(store.folder, to.pick(large), options);
    for (const [at, errno] of copies.failures) throw cannotStore(large[at]!, errno);
    large.forEach((index, at) => copies.slots.copy(slots, index * SLOT, at * SLOT, (at + 1) * SLOT));
    const digests = viewOf(slots);
    ids.forEach((id, index) => {
      if (!objects.isIn(id, digests, index)) throw cannotStore(index, 'CHANGED');
      store.accept(id, to, index);
    });
  }
}
