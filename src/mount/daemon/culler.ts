// Removes a running mount's own objects from its store, for as long as that frees space.
import { setTimeout as sleep } from 'node:timers/promises';
import { closing } from '../../base/closing.js';
import { ComposefsError } from '../../base/errors.js';
import { sum } from '../../base/lists.js';
import { Patience } from '../../base/patience.js';
import type { RunOptions } from '../../base/run.js';
import { bytesOnDisk, takeInventory, type StoredObject } from '../../store/inventory.js';
import { openStore } from '../../store/reader.js';
import { refuseForeignNames, refuseForeignPlace } from '../../store/remove/foreign.js';
import { Remover } from '../../store/remove/remover.js';
import { SETTLING_MS } from '../../store/remove/space.js';
import { engine } from '../../system/engine/current.js';
import type { Folder } from '../../system/files/folder.js';
import { isLocal } from '../../system/files/volume.js';
import { pacedFilter, pacedSort } from '../../system/process/pace.js';
import type { MountedStore } from './mounted-store.js';

/** An object that was just asked for may not have been opened yet. */
const JUST_ASKED_MS = 1000;
/** One step removes at most this share of the objects' bytes, and then looks at the free space. */
const STEP_SHARE = 1 / 32;
/** After so many steps in a row that free nothing, culling stops. */
const MAX_FRUITLESS_STEPS = 6;
/** Stopped culling tries one more object after this long, and after twice as long each further time. */
const FIRST_REST_MS = 60_000;

/** An amount of a filesystem's room. */
export interface Room {
  bytes: number;
  files: number;
}

/** Those who may hold an object, or be about to open it. */
export interface ObjectHolders {
  /** Has this mount let go of the objects that nobody uses. */
  letGo(): void;
  /** The same for the other mounts of the store. Says whether there are any. */
  makeOthersLetGo(): boolean;
  /** Whether a reader waits for the object. */
  isAwaited(digest: string): boolean;
}

/** `busy`: more can go in a moment. `exhausted`: nothing more can go. `held`: removing frees no space. */
export type CullOutcome = 'done' | 'busy' | 'exhausted' | 'held';

/** The objects that one cull leaves alone, because a reader has just asked for them or a writer may rely on them. */
interface Spared {
  count: number;
  /** Whether any is spared for a writer. */
  forWriters: boolean;
  /** When they were listed, by `performance.now()`. */
  listedAt: number;
}

/** Where among the candidates a step starts. */
interface StepStart {
  first: number;
  /**
   * Whether the step starts here only because a writer holds the objects that were next. What the writer leaves us may
   * all be open files, so such a step does not count towards stopping if it frees nothing.
   */
  isSideStep: boolean;
}

/** Since the last step that freed space: the steps, the bytes that they removed, and the balance before them. */
class FruitlessSteps {
  steps = 0;
  sideSteps = 0;
  bytes = 0;
  balance = 0;
}

/** An index below `length`, far from those of the turns before. */
const spreadOver = (length: number, turn: number): number => Math.floor(length * ((turn * 0.38) % 1));

export const isNothing = ({ bytes, files }: Room): boolean => bytes <= 0 && files <= 0;

export class Culler {
  private fruitless = new FruitlessSteps();
  private lastFruitlessAt = 0;
  private restsUntil = 0;
  private isForbidden = false;

  /** `balance` gives the free bytes, plus all that we have ever written. So only a removal, or another program, changes it. */
  constructor(
    private readonly store: MountedStore,
    private readonly run: RunOptions & ObjectHolders,
    private readonly balance: () => number,
  ) {}

  /** The most that culling could ever free. */
  async ownBytes(): Promise<number> {
    if (this.isForbidden) return 0;
    return sum(await closing(this.store.folder.reopen(), (folder) => this.ownObjects(folder)), bytesOnDisk);
  }

  /** Culls until `shortage` gives nothing. It never fails: an error becomes a warning. */
  async cull(shortage: () => Room): Promise<CullOutcome> {
    const { signal, onWarning } = this.run;
    try {
      if (this.isForbidden) return 'exhausted';
      this.run.letGo();
      this.noticeLateGain();
      if (isNothing(shortage())) return 'done';
      if (this.isStopped) return 'held';
      return await closing(openStore(this.store.path), (folder) => this.removeSome(folder, shortage));
    } catch (error) {
      if (error instanceof ComposefsError && error.code === 'UNSUPPORTED') this.isForbidden = true;
      if (!signal?.aborted) onWarning?.(`cannot cull the store: ${(error as Error).message}`);
      return 'exhausted';
    }
  }

  private get isStopped(): boolean {
    return this.fruitless.steps >= MAX_FRUITLESS_STEPS && performance.now() < this.restsUntil;
  }

  /** Forgets the fruitless steps if their space has come free since, because whoever held the objects let go. */
  private noticeLateGain(): void {
    const { bytes, balance } = this.fruitless;
    if (this.balance() - balance >= bytes / 2) this.fruitless = new FruitlessSteps();
  }

  private isJustAsked({ digest }: StoredObject): boolean {
    if (this.run.isAwaited(digest)) return true;
    return performance.now() - (this.store.lastUseOf(digest) ?? -Infinity) < JUST_ASKED_MS;
  }

  private async ownObjects(folder: Folder): Promise<StoredObject[]> {
    const { objects } = await takeInventory(folder, this.run);
    return pacedFilter(objects, ({ digest }) => this.store.isOfImage(digest), this.run);
  }

  private async removeSome(folder: Folder, shortage: () => Room): Promise<CullOutcome> {
    const { run } = this;
    refuseForeignPlace(folder);
    // After the clock has been set back, the whole store may be dated in the future.
    const remover = new Remover(folder, 0, false, { takesPostdated: true });
    remover.removeTemporaries(new Set());
    const own = await this.ownObjects(folder);
    const ownBytes = sum(own, bytesOnDisk);
    const listedAt = performance.now();
    const unneeded = await pacedFilter(own, (one) => remover.isUnneeded(one), run);
    const candidates = await this.inOrder(await pacedFilter(unneeded, (one) => !this.isJustAsked(one), run));
    await refuseForeignNames(folder, candidates, run);

    let left = own.length;
    const spared = {
      count: own.length - candidates.length,
      forWriters: unneeded.length < own.length,
      listedAt,
    };
    for (let lacking; !isNothing((lacking = shortage())) && candidates.length > 0;) {
      const place = this.nextPlace(candidates.length, spared);
      if (!place) return 'busy';
      const step = this.takeStep(candidates, place.first, lacking, ownBytes * STEP_SHARE);
      const balance = this.balance();
      const gone = await remover.removeObjects(step, run, (one) => !this.isJustAsked(one));
      left -= gone.length;
      if (gone.length > 0) await this.judgeStep(folder, place, sum(gone, bytesOnDisk), balance);
      if (this.isStopped) return 'held';
    }
    return isNothing(shortage()) ? 'done' : left > 0 ? 'busy' : 'exhausted';
  }

  /** Sorts for removal: first those that no reader of this mount has asked for, then the least recently used. */
  private inOrder(objects: StoredObject[]): Promise<StoredObject[]> {
    const rank = ({ digest, atimeMs }: StoredObject): number => {
      const usedAt = this.store.lastUseOf(digest);
      return usedAt === undefined ? -1 / (1 + atimeMs) : Math.max(atimeMs, performance.timeOrigin + usedAt);
    };
    return pacedSort(objects, (a, b) => rank(a) - rank(b), this.run);
  }

  /**
   * Where among the candidates the next step starts: at the oldest, but after a step in vain at another part, because
   * the oldest may be open. Undefined if that part is spared for now, and is worth waiting for.
   */
  private nextPlace(candidates: number, spared: Spared): StepStart | undefined {
    const { steps, sideSteps } = this.fruitless;
    const first = spreadOver(candidates + spared.count, steps);
    if (first < candidates) return { first, isSideStep: false };
    if (spared.listedAt - this.lastFruitlessAt < JUST_ASKED_MS) return undefined;
    if (spared.forWriters && sideSteps >= MAX_FRUITLESS_STEPS) return undefined;
    return { first: spreadOver(candidates, steps + sideSteps), isSideStep: spared.forWriters };
  }

  /** Takes the next objects out of `candidates`, from `first` on. */
  private takeStep(
    candidates: StoredObject[],
    first: number,
    lacking: Room,
    mostBytes: number,
  ): StoredObject[] {
    const most = this.fruitless.steps >= MAX_FRUITLESS_STEPS ? 0 : mostBytes;
    let [count, bytes] = [0, 0];
    do bytes += bytesOnDisk(candidates[first + count++]!);
    while (
      first + count < candidates.length &&
      bytes + bytesOnDisk(candidates[first + count]!) <= most &&
      (bytes < lacking.bytes || count < lacking.files)
    );
    return candidates.splice(first, count);
  }

  /** Looks whether removing so many bytes has freed space, and stops the culling if it keeps failing to. */
  private async judgeStep(folder: Folder, place: StepStart, removed: number, before: number): Promise<void> {
    const { run, fruitless } = this;
    // A filesystem that compresses frees less than it counts for a file.
    const hasGained = (): boolean => this.balance() - before >= removed / 8;
    if (!hasGained()) run.letGo();
    if (!hasGained()) await engine().flush(folder);
    if (!hasGained() && run.makeOthersLetGo() && !hasGained()) await engine().flush(folder);
    const patience = new Patience(isLocal(folder) ? 0 : SETTLING_MS);
    while (!hasGained() && patience.lasts()) await sleep(100, undefined, { signal: run.signal });
    if (hasGained()) {
      this.fruitless = new FruitlessSteps();
      return;
    }

    if (fruitless.steps === 0) fruitless.balance = before;
    fruitless.bytes += removed;
    this.lastFruitlessAt = performance.now();
    fruitless[place.isSideStep ? 'sideSteps' : 'steps']++;
    if (place.isSideStep || fruitless.steps < MAX_FRUITLESS_STEPS) return;
    this.restsUntil = performance.now() + FIRST_REST_MS * 2 ** (fruitless.steps - MAX_FRUITLESS_STEPS);
    run.onWarning?.(
      'culling has stopped, because removing objects frees no space: it is held by open files, by a snapshot, by another mount of the store, or by an overlay that is stacked on this mount',
    );
  }
}
