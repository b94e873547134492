// Gets a writer's files and names onto the disk, in the way that the store's filesystem needs.
import { HASHES } from '../../base/algorithms.js';
import { ioError, type ComposefsError } from '../../base/errors.js';
import { Paths } from '../../base/paths.js';
import type { RunOptions } from '../../base/run.js';
import { engine } from '../../system/engine/current.js';
import type { Folder } from '../../system/files/folder.js';
import { flushesAtOnce, isLocal } from '../../system/files/volume.js';
import { digestFiles } from '../../system/verity/hash-files.js';
import type { Objects } from './objects.js';

/** Up to so many files are sooner flushed one by one than with their whole filesystem. */
const FEW_FILES = 64;

export interface WriterOptions extends RunOptions {
  /** Someone waits for a few objects, so only they are flushed, and not the whole filesystem. */
  isUrgent?: boolean | undefined;
  /** The writer relies on no object, so removers need not wait for its end. */
  onlyAdds?: boolean | undefined;
  /** The store goes when the job ends, so nothing is flushed. */
  isScratch?: boolean | undefined;
  /** Gets the size of each write of fetched data, and minus that for a discarded file. For a write it may throw ENOSPC. */
  onWrite?: ((bytes: number) => void) | undefined;
}

export class Durability {
  /** One flush of the filesystem is enough. */
  readonly isAtOnce: boolean;
  readonly isLocal: boolean;
  /** The kernel reports a lost write once, and a later flush succeeds without it. */
  private lost: ComposefsError | undefined;

  /** `store` was opened before anything was written. */
  constructor(
    private readonly store: Folder,
    private readonly objects: Objects,
    private readonly options: WriterOptions,
  ) {
    this.isAtOnce = options.isScratch === true || (!options.isUrgent && flushesAtOnce(store));
    this.isLocal = isLocal(store);
  }

  /** `paths` are the temporary files of those objects. */
  async flushStaged(ids: readonly number[], paths: Paths): Promise<void> {
    const { store, objects, options } = this;
    // Even where one flush of the filesystem is not enough, it saves most of the waiting for each file.
    if (!options.isUrgent || ids.length > FEW_FILES) await this.flushAll();
    if (this.isAtOnce) return;
    const lostWrite = (index: number, errno: string): ComposefsError =>
      ioError('write', store.nameOf(objects.path(ids[index]!)), errno === 'CHANGED' ? 'EIO' : errno);
    for (const [index, errno] of await engine().flushEach(store, paths, options))
      throw lostWrite(index, errno);
    // The kernel forgets a lost write when it drops the file from memory. Reading it then shows what the disk has.
    for (const hash of HASHES) {
      const some = [...ids.keys()].filter((index) => objects.hasHash(ids[index]!, hash));
      const { failures, slotView } = await digestFiles(store, paths.pick(some), { ...options, hash });
      some.forEach((index, at) => {
        if (!objects.isIn(ids[index]!, slotView, at)) throw lostWrite(index, failures.get(at) ?? 'EIO');
      });
    }
  }

  /** `added` is one of the objects that this writer has named, if there are any. */
  async flushNames(ids: readonly number[], added: number | undefined): Promise<void> {
    const { store, objects, options } = this;
    if (this.isAtOnce) {
      await this.flushAll();
      if (added === undefined) return;
      // btrfs turns read-only after an error, and then has nothing to flush and no error to report.
      const marked = await engine().claim(
        store,
        objects.paths([added]),
        [objects.sizes[added]!],
        true,
        options,
      );
      if (marked.get(0) === 'UNMARKED') throw ioError('flush', store.nameOf(''), 'EROFS');
      return;
    }
    const directories = Paths.of([...objects.directories(ids), '.']);
    for (const [index, errno] of await engine().flushEach(store, directories, options)) {
      // One that has gone shows in the last check, by the name of an object.
      if (errno !== 'ENOENT') throw ioError('flush', store.nameOf(directories.text(index)), errno);
    }
  }

  private async flushAll(): Promise<void> {
    if (this.options.isScratch) return;
    const errno = await engine().flush(this.store);
    if (errno) this.lost ??= ioError('flush', this.store.nameOf(''), errno);
    if (this.lost) throw this.lost;
  }
}
