// Keeps the store of a running mount within the limits of `cull`, and sets room aside for each download.
import { statfsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BLOCK } from '../../base/algorithms.js';
import { roundUp, toText } from '../../base/bytes.js';
import { attempt } from '../../base/errors.js';
import { sum } from '../../base/lists.js';
import { Patience } from '../../base/patience.js';
import type { RunOptions } from '../../base/run.js';
import type { SpaceLimits } from '../../store/remove/space.js';
import type { StoreObject } from '../../store/write/objects.js';
import { Culler, isNothing, type CullOutcome, type ObjectHolders, type Room } from './culler.js';
import type { MountedStore } from './mounted-store.js';

const LOOK_AGAIN_MS = 100;
/** How long a reader waits for objects to become removable, while no other download runs. */
const PATIENCE_MS = 5000;
/** After a cull that fell short, the background waits this long, because each cull empties the overlay's name cache. */
const REST_MS = { busy: 1000, other: 30_000 };

/** An object is costly to make room for if it is over this size, and over this share of the filesystem. */
const COSTLY = { bytes: 1 << 20, share: 0.02 };

/** What one running download has written into its reserved room. */
export interface Spending {
  bytes: number;
  end(): void;
}

export interface SpaceSetting extends RunOptions, ObjectHolders {
  limits: SpaceLimits;
  nocull: boolean;
  /** The unit of the filesystem's counts. */
  blockSize: number | undefined;
}

/** Room that is set aside until `release`. */
export interface Reservation {
  /** False if the object's whole size did not fit. It may still, if it has holes. */
  isWhole: boolean;
  release(): void;
}

/** The end of a message that says that the store is full. */
export const ONLY_OWN =
  '; a mount culls only its own objects, and "cfs store gc" removes those of old images';

/** The room that objects take, each with its blocks of fs-verity and a directory that may have to be made. */
const roomFor = (objects: readonly StoreObject[]): Room => ({
  bytes: sum(objects, ({ size }) => roundUp(size + Math.floor(size / 63), BLOCK) + BLOCK),
  files: 2 * objects.length,
});

export class SpaceKeeper {
  private readonly culler: Culler;
  private readonly reserved = new Set<Room>();
  /** What running downloads have written. The free space shows that already, so it comes off their reservations. */
  private readonly spent = new Set<{ bytes: number }>();
  /** What readers wait for, in order. */
  private readonly awaited = new Set<Room>();
  private lastInLine: Promise<unknown> = Promise.resolve();
  private culling: Promise<CullOutcome> | undefined;
  private restsUntil = 0;
  private written = 0;

  constructor(
    private readonly store: MountedStore,
    private readonly setting: SpaceSetting,
  ) {
    this.culler = new Culler(store, setting, () => this.measure().free.bytes + this.written);
  }

  /** Counts a write into the store. Every one must be counted, so that a cull can tell what it has freed meanwhile. */
  noteWritten(bytes: number): void {
    this.written += bytes;
  }

  /** Tracks a download into reserved room, which adds its writes to `bytes` and calls `end` before the release. */
  trackSpending(): Spending {
    const spending = { bytes: 0, end: () => void this.spent.delete(spending) };
    this.spent.add(spending);
    return spending;
  }

  /** Whether making room for the object would cost a notable part of the store. */
  isCostly(object: StoreObject): boolean {
    const lacking = this.shortage('stop', [roomFor([object])]).bytes;
    return lacking > 0 && object.size > Math.max(COSTLY.bytes, COSTLY.share * this.measure().total.bytes);
  }

  /** Whether the room that is not set aside has run down to the stop limit. */
  get isAtStop(): boolean {
    return !isNothing(this.shortage('stop', []));
  }

  /** Whether more is free than the run limit asks for. */
  get hasSpareRoom(): boolean {
    return isNothing(this.shortage('run', []));
  }

  /** Sets room aside if that much is free above the limit, beyond what readers wait for. It culls nothing. */
  tryReserve(objects: readonly StoreObject[], limit: 'run' | 'cull' | 'stop'): Reservation | undefined {
    const room = roomFor(objects);
    return isNothing(this.shortage(limit, [room, ...this.awaited])) ? this.hold(room, true) : undefined;
  }

  /** Sets room aside for a reader, culling and waiting for other downloads while that may help. Or gives why not. */
  async reserve(object: StoreObject): Promise<Reservation | string> {
    const atOnce = this.tryReserve([object], 'stop');
    if (atOnce) return atOnce;
    const room = roomFor([object]);
    // An object that can never fit must neither empty the store nor hold up the line.
    if (object.size > COSTLY.bytes && !(await this.couldEverHold(room))) return this.lastResort('exhausted');
    this.awaited.add(room);
    const turn = this.lastInLine.then(() => this.makeRoom(room)).finally(() => this.awaited.delete(room));
    this.lastInLine = turn.catch(() => undefined);
    return turn;
  }

  /** Culls if the free space is under the cull limit. It never fails. */
  async keep(): Promise<void> {
    if (this.culling || this.awaited.size > 0 || performance.now() < this.restsUntil) return;
    try {
      if (isNothing(this.shortage('cull', []))) return;
      const outcome = await this.cull(() => this.shortage('run', []));
      if (outcome !== 'done')
        this.restsUntil = performance.now() + REST_MS[outcome === 'busy' ? 'busy' : 'other'];
    } catch (error) {
      this.restsUntil = performance.now() + REST_MS.other;
      if (!this.setting.signal?.aborted) this.setting.onWarning?.((error as Error).message);
    }
  }

  /** Waits for a cull that is running. */
  async close(): Promise<void> {
    await this.culling;
  }

  private async makeRoom(room: Room): Promise<Reservation | string> {
    const fits = (): boolean => isNothing(this.shortage('stop', [room]));
    let outcome: CullOutcome = 'done';
    for (const patience = new Patience(PATIENCE_MS); !fits();) {
      // A download that ends during the cull brings an object that the cull has not seen, and the next one can remove.
      const hadDownloads = this.reserved.size > 0;
      outcome = await this.cull(() => this.shortage('run', [room]));
      if (fits()) break;
      if (hadDownloads || this.reserved.size > 0) patience.renew();
      else if (outcome === 'exhausted' || outcome === 'held' || !patience.lasts()) break;
      await sleep(LOOK_AGAIN_MS, undefined, { signal: this.setting.signal });
    }
    return fits() ? this.hold(room, true) : this.lastResort(outcome);
  }

  private async couldEverHold(room: Room): Promise<boolean> {
    const own = this.setting.nocull ? 0 : await this.culler.ownBytes();
    // What other downloads bring can be culled too, once they are done.
    return this.shortage('stop', [room]).bytes <= own + sum(this.reserved, ({ bytes }) => bytes);
  }

  /** When no room can be made. An object with holes may still fit, so above the stop limit it may try, unreserved. */
  private lastResort(outcome: CullOutcome): Reservation | string {
    if (!this.isAtStop) return this.hold({ bytes: 0, files: 0 }, false);
    return `the free space of the store is below its stop limit${outcome === 'held' ? ', and culling frees none' : ONLY_OWN}`;
  }

  private async cull(shortage: () => Room): Promise<CullOutcome> {
    if (this.setting.nocull) return 'exhausted';
    while (this.culling) await this.culling;
    return (this.culling = this.culler.cull(shortage).finally(() => (this.culling = undefined)));
  }

  private hold(room: Room, isWhole: boolean): Reservation {
    this.reserved.add(room);
    return { isWhole, release: () => void this.reserved.delete(room) };
  }

  /** How much must be freed so that `more`, and all that is set aside, leave the limit's share free. */
  private shortage(limit: 'run' | 'cull' | 'stop', more: Room[]): Room {
    const { free, total } = this.measure();
    const taken = [...this.reserved, ...more];
    // A filesystem that counts no blocks, or no inodes, never lacks them.
    const lackOf = (unit: keyof Room, percent: number): number =>
      total[unit] === 0 ? 0 : (total[unit] * percent) / 100 + sum(taken, (room) => room[unit]) - free[unit];
    const { limits } = this.setting;
    const spent = total.bytes === 0 ? 0 : sum(this.spent, ({ bytes }) => bytes);
    return {
      bytes: lackOf('bytes', limits[`b${limit}`]) - spent,
      files: lackOf('files', limits[`f${limit}`]),
    };
  }

  private measure(): { free: Room; total: Room } {
    const { folder } = this.store;
    const counts = attempt('measure the free space of', folder.path, () =>
      statfsSync(toText(folder.locate(''))),
    );
    const unit = this.setting.blockSize ?? counts.bsize;
    return {
      free: { bytes: counts.bavail * unit, files: counts.ffree },
      total: { bytes: counts.blocks * unit, files: counts.files },
    };
  }
}
