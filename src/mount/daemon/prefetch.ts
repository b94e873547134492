// Fetches the objects of a mounted image that no reader has asked for yet.
// It works behind the readers, and only into spare room.
import { setTimeout as sleep } from 'node:timers/promises';
import type { StoreObject } from '../../store/write/objects.js';
import type { MountedStore } from './mounted-store.js';
import type { SpaceKeeper } from './space-keeper.js';

export const PREFETCHES_AT_ONCE = 4;
const BATCH = { objects: 256, bytes: 8 << 20 };
const PAUSE_MS = { forReaders: 20, forRoom: 2000, afterFailure: 10_000 };

export interface PrefetchSetting {
  signal: AbortSignal;
  areReadersWaiting(): boolean;
  /** Gives the reasons, by digest, for what failed. It may leave objects untried, if a reader comes. */
  fetch(objects: StoreObject[]): Promise<Map<string, string>>;
  onFailure(digest: string, reason: string): void;
}

/** Takes digests off the end of `left`, and gives the objects of those that the store lacks. */
function nextBatch(left: string[], store: MountedStore): StoreObject[] {
  const batch = [];
  for (let count = 0, bytes = 0; left.length > 0 && count < BATCH.objects && bytes < BATCH.bytes; count++) {
    const digest = left.pop()!;
    if (store.has(digest)) continue;
    batch.push(store.objectOf(digest));
    bytes += batch.at(-1)!.size;
  }
  return batch;
}

/** One pass over `digests`. Gives those that failed, and those that were too large for the spare room. */
async function fetchEach(
  digests: string[],
  store: MountedStore,
  space: SpaceKeeper,
  setting: PrefetchSetting,
): Promise<string[]> {
  const pause = (milliseconds: number): Promise<void> =>
    sleep(milliseconds, undefined, { signal: setting.signal });
  const [left, later] = [digests.reverse(), [] as string[]];
  while (left.length > 0) {
    await pause(0);
    while (setting.areReadersWaiting()) await pause(PAUSE_MS.forReaders);
    while (!space.hasSpareRoom) await pause(PAUSE_MS.forRoom);
    const batch = nextBatch(left, store);
    const rooms = new Map(batch.map((object) => [object.digest, space.tryReserve([object], 'run')]));
    const objects = batch.filter(({ digest }) => rooms.get(digest));
    const failAll = (error: Error): Map<string, string> =>
      new Map(objects.map(({ digest }) => [digest, error.message]));
    const failures =
      objects.length === 0 ? new Map<string, string>() : await setting.fetch(objects).catch(failAll);
    for (const room of rooms.values()) room?.release();
    // An object that had room and did not fail has only made way for a reader, so it is next.
    for (const { digest } of batch.reverse())
      if (!store.has(digest)) (rooms.get(digest) && !failures.has(digest) ? left : later).push(digest);
    const [first] = failures;
    if (first) setting.onFailure(...first);
    if (first && (failures.size === objects.length || left.length === 0)) await pause(PAUSE_MS.afterFailure);
  }
  return later;
}

/** Fetches until each object has been in the store once, or the signal fires. No failure stops it. */
export async function prefetch(
  store: MountedStore,
  space: SpaceKeeper,
  setting: PrefetchSetting,
): Promise<void> {
  const { signal } = setting;
  for (let left = [...store.digests()]; left.length > 0 && !signal.aborted;) {
    try {
      left = await fetchEach([...left], store, space, setting);
    } catch (error) {
      setting.onFailure(left[0]!, (error as Error).message);
    }
    if (left.length > 0) await sleep(PAUSE_MS.forRoom, undefined, { signal }).catch(() => undefined);
  }
}
