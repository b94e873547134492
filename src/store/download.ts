import pRetry from 'p-retry';
import { algorithmOf } from '../base/algorithms.js';
import { checkAborted, type RunOptions } from '../base/run.js';
import { objectPath } from '../tree/object-name.js';
import { VerityHasher } from '../verity/hasher.js';
import { MirrorFailure, type Mirror } from './mirror.js';
import type { StagedFile } from './staging.js';
import type { StoreObject, StoreWriter } from './writer.js';

/** After this many objects in a row have used up their retries, a mirror counts as down. */
const MAX_FAILURES_IN_A_ROW = 32;

/** Gets objects from the first mirror that has the right data, and stages them in the store. */
export class Downloader {
  private readonly failuresInARow = new Map<Mirror, number>();

  constructor(
    private readonly store: StoreWriter,
    private readonly mirrors: readonly Mirror[],
    private readonly options: RunOptions & { retries: number },
  ) {}

  /** Gives the reason if no mirror had it. */
  async download(object: StoreObject): Promise<string | undefined> {
    const { retries, signal } = this.options;
    const reasons = [];
    for (const mirror of this.mirrors) {
      try {
        if ((this.failuresInARow.get(mirror) ?? 0) >= MAX_FAILURES_IN_A_ROW)
          throw new MirrorFailure('not asked, because it keeps failing');
        const shouldRetry = ({ error }: { error: Error }): boolean =>
          error instanceof MirrorFailure && error.mayPass;
        await pRetry(() => this.tryOnce(mirror, object), {
          retries,
          signal,
          shouldRetry,
          minTimeout: 250,
          maxTimeout: 10_000,
          randomize: true,
        });
        this.failuresInARow.set(mirror, 0);
        return undefined;
      } catch (error) {
        checkAborted(this.options);
        if (!(error instanceof MirrorFailure)) throw error;
        if (error.mayPass) this.failuresInARow.set(mirror, (this.failuresInARow.get(mirror) ?? 0) + 1);
        reasons.push(`${mirror.name}: ${error.message}`);
      }
    }
    return reasons.join('; ');
  }

  private async tryOnce(mirror: Mirror, object: StoreObject): Promise<void> {
    const { store } = this;
    const { digest, size } = object;
    const path = objectPath(digest);
    const hasher = new VerityHasher(algorithmOf(digest));
    let file: StagedFile | undefined;
    try {
      await mirror.get(path, size, (chunk) => {
        hasher.update(chunk);
        store.writing(path, () => (file ??= store.createFile()).write(chunk));
      });
      if (file?.size !== size)
        throw new MirrorFailure(`it ended after ${file?.size ?? 0} of ${size} bytes`, true);
      if (hasher.digest() !== digest) throw new MirrorFailure('its data has another digest');
      store.writing(path, () => file!.close());
      store.accept(file.path, object);
    } catch (error) {
      file?.discard();
      throw error;
    }
  }
}
