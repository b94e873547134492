// Gets objects from the first mirror that has the right data, and stages them in the store.
import { algorithmOf } from '../../base/algorithms.js';
import { askLast, inAskingOrder } from '../http/asking-order.js';
import type { NetworkOptions } from '../http/options.js';
import { FailureStreak, retrying } from '../http/retry.js';
import { TransferError, transientError } from '../http/transfer-error.js';
import { objectPath } from '../../formats/tree/object-name.js';
import { VerityHasher } from '../../system/verity/hasher.js';
import type { Mirror } from './directory-copy.js';
import type { StagedFile } from '../../store/write/staged-file.js';
import type { StoreObject } from '../../store/write/objects.js';
import type { StoreWriter } from '../../store/write/writer.js';

/** Downloads the objects of one job. A mirror that it has given up is asked again by the next. */
export class Downloader {
  /** Some object has failed in a way that may pass. */
  isDown = false;
  private readonly streaks: Map<Mirror, FailureStreak>;

  constructor(
    private readonly store: StoreWriter,
    private readonly mirrors: readonly Mirror[],
    private readonly run: NetworkOptions,
  ) {
    this.streaks = new Map(mirrors.map((mirror) => [mirror, new FailureStreak()]));
  }

  /** Stages the object, or gives the reason why no mirror had it. */
  async download(object: StoreObject): Promise<string | undefined> {
    const outcomes = new Map<Mirror, TransferError | undefined>();
    try {
      await retrying(this.run, () => this.tryEach(object, outcomes));
      return undefined;
    } catch (error) {
      if (!(error instanceof TransferError)) throw error;
      this.isDown ||= error.isTransient;
      return error.message;
    } finally {
      for (const [mirror, failure] of outcomes) this.streaks.get(mirror)!.note(failure);
    }
  }

  /** One round of the mirrors that may still have it. `outcomes` keeps the last failure of each. */
  private async tryEach(
    object: StoreObject,
    outcomes: Map<Mirror, TransferError | undefined>,
  ): Promise<void> {
    const isLeft = (mirror: Mirror): boolean => outcomes.get(mirror)?.isTransient ?? true;
    for (const mirror of inAskingOrder(this.mirrors.filter(isLeft))) {
      try {
        const { verdict } = this.streaks.get(mirror)!;
        if (verdict) throw verdict;
        await this.tryOnce(mirror, object);
        return void outcomes.set(mirror, undefined);
      } catch (error) {
        if (!(error instanceof TransferError)) throw error;
        outcomes.set(mirror, error);
        // Finding that a host is gone can take seconds too.
        if (error.facts.connection === 'silent' || error.facts.connection === 'unreachable') askLast(mirror);
      }
    }
    throw new TransferError(
      this.mirrors.map((mirror) => `${mirror.name}: ${outcomes.get(mirror)!.message}`).join('; '),
      { isTransient: this.mirrors.some(isLeft) },
    );
  }

  private async tryOnce(mirror: Mirror, object: StoreObject): Promise<void> {
    const { store } = this;
    const { digest, size } = object;
    const path = objectPath(digest);
    const hasher = new VerityHasher(algorithmOf(digest));
    let file: StagedFile | undefined;
    try {
      const suspect = await mirror.get(path, size, (chunk) => {
        hasher.update(chunk);
        store.writing(path, () => (file ??= store.createFile()).writeSparsely(chunk));
      });
      if (file?.size !== size)
        throw suspect ?? transientError(`it ended after ${file?.size ?? 0} of ${size} bytes`);
      if (hasher.digest() !== digest) throw suspect ?? new TransferError('its data has another digest');
      store.writing(path, () => file!.close());
      store.acceptObject(file.path, object);
    } catch (error) {
      file?.discard();
      throw error;
    }
  }
}
