// Gets the objects of a mounted image into its store as readers ask for them.
import { setTimeout as sleep } from 'node:timers/promises';
import { ComposefsError } from '../../base/errors.js';
import { Tasks } from '../../base/tasks.js';
import type { Mirror } from '../../remote/fetch/mirror.js';
import { openMirrors, type MirrorOptions } from '../../remote/fetch/open-mirrors.js';
import { failure } from '../../system/files/folder.js';
import { fragmentSize } from '../../system/files/volume.js';
import type { SpaceLimits } from '../../store/remove/space.js';
import type { StoreObject } from '../../store/write/objects.js';
import { StoreWriter } from '../../store/write/writer.js';
import type { Table } from '../../formats/tree/table.js';
import type { VerityMode } from '../../system/verity/kernel.js';
import type { ObjectHolders } from './culler.js';
import { MountedStore } from './mounted-store.js';
import { prefetch, PREFETCHES_AT_ONCE } from './prefetch.js';
import { ONLY_OWN, SpaceKeeper, type Reservation, type Spending } from './space-keeper.js';
import { WriterPool } from './writer-pool.js';

const READERS_AT_ONCE = 32;
const CULL_INTERVAL_MS = 2000;
/** How long the mount waits to learn what a tag names. After that it is found out in the background. */
const RESOLVE_MS = 3000;

export interface FetcherSetting extends MirrorOptions {
  signal: AbortSignal;
  from: readonly string[];
  /** Objects go into the first. */
  stores: readonly string[];
  verity: VerityMode;
  limits: SpaceLimits;
  nocull: boolean;
  /** Has the kernel let go of the objects that nobody uses. */
  forgetNames(): void;
  makeOthersLetGo: ObjectHolders['makeOthersLetGo'];
}

/** The reasons, by digest, for the objects that did not come. */
type Reasons = Map<string, string>;

type Purpose = 'reader' | 'prefetch';

/** Gives the error if it says that the store is full, and throws any other. */
function asFull(error: unknown): Error {
  if (error instanceof ComposefsError && error.details.errno === 'ENOSPC') return error;
  throw error;
}

export class OnDemandFetcher {
  /** The downloads that readers wait for. */
  private readonly running = new Map<string, Promise<boolean>>();
  private readonly turns: Tasks;
  private readonly writers = new WriterPool(() => this.makeWriter(true));
  /** The space that is reserved for the download that each writer serves now. */
  private readonly spendings = new WeakMap<StoreWriter, Spending>();
  private readonly space: SpaceKeeper;
  private readonly timer: NodeJS.Timeout;
  private prefetching: Promise<void> | undefined;

  private constructor(
    private readonly store: MountedStore,
    private readonly mirror: Mirror,
    blockSize: number | undefined,
    private readonly setting: FetcherSetting,
  ) {
    this.turns = new Tasks(setting.concurrency ?? READERS_AT_ONCE);
    this.space = new SpaceKeeper(store, {
      ...setting,
      blockSize,
      letGo: () => {
        this.writers.retireIdle();
        setting.forgetNames();
      },
      isAwaited: (digest) => this.running.has(digest),
    });
    this.timer = setInterval(() => void this.space.keep(), CULL_INTERVAL_MS);
  }

  /** `rows` has, by digest, a file of each object that may be fetched. */
  static async open(
    table: Table,
    rows: ReadonlyMap<string, number>,
    setting: FetcherSetting,
  ): Promise<OnDemandFetcher> {
    const { from, stores, verity, threads, onWarning, concurrency = READERS_AT_ONCE } = setting;
    // With connections for both, no reader queues behind the prefetching.
    const mirror = await openMirrors(from, setting, concurrency + PREFETCHES_AT_ONCE);
    const writer = new StoreWriter(stores[0]!, verity, { threads, onWarning });
    try {
      await writer.claim([]);
      // Asking for its folder makes the store, if that is not there yet.
      const blockSize = await fragmentSize(writer.folder);
      await Promise.race([mirror.stayOnVersion(), sleep(RESOLVE_MS, undefined, { ref: false })]);
      return new OnDemandFetcher(new MountedStore(stores, table, rows), mirror, blockSize, setting);
    } catch (error) {
      await mirror.close();
      throw error;
    } finally {
      writer.close();
    }
  }

  /** Undefined if there is nothing to wait for. Otherwise it says whether the object came, and logs why not. */
  provide(digest: string): Promise<boolean> | undefined {
    const { store, running } = this;
    if (!store.isOfImage(digest)) return undefined;
    store.noteUse(digest);
    if (running.has(digest) || store.has(digest)) return running.get(digest);
    const fetching = new Promise<string | undefined>((resolve) =>
      this.turns.add(() =>
        this.fetchForReader(digest).then(resolve, (error: Error) => resolve(error.message)),
      ),
    ).then((reason) => {
      running.delete(digest);
      store.noteUse(digest);
      if (reason !== undefined) this.warn(digest, reason);
      // The reader gets its answer first.
      setImmediate(() => {
        if (!this.setting.signal.aborted) void this.space.keep();
      });
      return reason === undefined;
    });
    running.set(digest, fetching);
    return fetching;
  }

  /** Starts on the other objects, in the background. */
  prefetch(): void {
    const { store, space, setting } = this;
    this.prefetching = prefetch(store, space, {
      signal: setting.signal,
      areReadersWaiting: () => this.running.size > 0,
      onFailure: (digest, reason) => this.warn(digest, reason),
      fetch: async (objects) => this.downloadOnce(objects, this.makeWriter(false), 'prefetch'),
    });
  }

  /** Waits for the downloads, so the signal must have fired first. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.mirror.close();
    await Promise.all([...this.running.values(), this.prefetching]);
    await this.space.close();
    this.writers.retireIdle();
    this.store.close();
  }

  /** A write fails as on a full disk once `isFull` says so. */
  private makeWriter(isUrgent: boolean, isFull?: () => boolean): StoreWriter {
    const { verity, threads, onWarning } = this.setting;
    const onWrite = (bytes: number): void => {
      this.space.noteWritten(bytes);
      if (!isFull) this.spendings.get(writer)!.bytes += bytes;
      else if (bytes > 0 && isFull()) throw failure('ENOSPC');
    };
    const writer = new StoreWriter(this.store.path, verity, {
      threads,
      onWarning,
      isUrgent,
      onWrite,
      onlyAdds: true,
    });
    return writer;
  }

  private warn(digest: string, reason: string): void {
    if (!this.setting.signal.aborted)
      this.setting.onWarning?.(`cannot fetch ${this.store.fileOf(digest)}: ${reason}`);
  }

  /** Gives the reason if the object did not come. */
  private async fetchForReader(digest: string): Promise<string | undefined> {
    const object = this.store.objectOf(digest);
    // What is culled during an outage cannot be fetched again. So before a large cull, a download that stops at its
    // first byte shows that a mirror is serving.
    if (this.space.isCostly(object)) {
      const outcome = await this.fetchUnreserved(object, () => true).catch(asFull);
      if (!(outcome instanceof Error)) return outcome;
    }
    for (let isRetry = false; ; isRetry = true) {
      const reservation = await this.space.reserve(object);
      if (typeof reservation === 'string') return reservation;
      const { isWhole } = reservation;
      const fetching = isWhole
        ? this.fetchReserved(object)
        : this.fetchUnreserved(object, () => this.space.isAtStop);
      const outcome = await fetching.catch(asFull).finally(() => reservation.release());
      if (!(outcome instanceof Error)) return outcome;
      // Another program may have taken the room that was set aside.
      if (isRetry || !isWhole) return outcome.message + ONLY_OWN;
    }
  }

  private async fetchReserved(object: StoreObject): Promise<string | undefined> {
    let reason: string | undefined;
    await this.writers.lend(object.digest, async (writer) => {
      const { failures, hasTakenMore } = await this.download([object], writer, 'reader');
      reason = failures.get(object.digest);
      return { mayReuse: reason === undefined && !hasTakenMore };
    });
    return reason;
  }

  private async fetchUnreserved(object: StoreObject, isFull: () => boolean): Promise<string | undefined> {
    return (await this.downloadOnce([object], this.makeWriter(true, isFull), 'reader')).get(object.digest);
  }

  /** Downloads through a writer that is not from the pool, and closes it. */
  private async downloadOnce(
    objects: StoreObject[],
    writer: StoreWriter,
    purpose: Purpose,
  ): Promise<Reasons> {
    return (await this.download(objects, writer, purpose).finally(() => writer.close())).failures;
  }

  /** Fetches and names the objects. Where a server sends others with them unasked, it keeps those too. */
  private async download(
    objects: readonly StoreObject[],
    writer: StoreWriter,
    purpose: Purpose,
  ): Promise<{ failures: Reasons; hasTakenMore: boolean }> {
    const { store, space } = this;
    const reservations: Reservation[] = [];
    const spending = space.trackSpending();
    this.spendings.set(writer, spending);
    const takeAlong = (digests: string[]): Promise<StoreObject[]> => {
      const absent = digests.filter((digest) => store.isOfImage(digest) && !store.has(digest));
      for (let count = absent.length; count > 0; count >>= 1) {
        const some = absent.slice(0, count).map((digest) => store.objectOf(digest));
        const reservation = space.tryReserve(some, purpose === 'reader' ? 'cull' : 'run');
        if (!reservation) continue;
        reservations.push(reservation);
        return writer.claimObjects(some);
      }
      return Promise.resolve([]);
    };
    try {
      const failures: Reasons = new Map();
      await this.mirror.fetch(await writer.claimObjects(objects), writer, {
        onObject: ({ digest }, reason) => reason === undefined || failures.set(digest, reason),
        mayGoOn: () => purpose === 'reader' || this.running.size === 0,
        concurrency: PREFETCHES_AT_ONCE,
        shared: { has: (digest) => store.has(digest), takeAlong },
      });
      await writer.commit();
      return { failures, hasTakenMore: reservations.length > 0 };
    } finally {
      spending.end();
      for (const reservation of reservations) reservation.release();
    }
  }
}
