// The order in which places with the same content are asked. One that has just failed goes to the back.

import type { Backoff } from './retry.js';
import { TransferError } from './transfer-error.js';

/** `notBefore` is when a place has asked us to come back, by `performance.now`. */
type Askable = object & { readonly notBefore?: number };

const SETBACK_MS = 300_000;
/** Until when a place is asked last. This outlives a job, or each open of a mount would wait for a dead place anew. */
const lastUntil = new WeakMap<object, number>();

export function askLast(place: object): void {
  lastUntil.set(place, performance.now() + SETBACK_MS);
}

export function askInItsTurn(place: object): void {
  lastUntil.delete(place);
}

export function inAskingOrder<Place extends Askable>(places: readonly Place[]): Place[] {
  const now = performance.now();
  const dueAt = (place: Place): number => Math.max(now, place.notBefore ?? 0, lastUntil.get(place) ?? 0);
  return [...places].sort((a, b) => dueAt(a) - dueAt(b));
}

export const mayPassSoon = (failure: Error): boolean =>
  failure instanceof TransferError && failure.isTransient;

/** The tries for one thing that several places may have. Each place is asked once before any is asked again. */
export class Rounds<Place extends Askable, Failure extends Error> {
  /** The last failure of each place. The caller must enter one for each turn that fails. */
  readonly failures = new Map<Place, Failure>();

  constructor(
    protected readonly places: readonly Place[],
    protected readonly backoff: Backoff,
  ) {}

  /** Those that have not failed for good. */
  get placesLeft(): Place[] {
    return this.places.filter((place) => !this.failures.has(place) || mayPassSoon(this.failures.get(place)!));
  }

  /** Gives the next place to ask, with a pause between rounds, until no place or no try is left. */
  async *turns(): AsyncGenerator<Place, void> {
    for (;;) {
      const hasFailed = (place: Place): number => Number(this.failures.has(place));
      yield* inAskingOrder(this.placesLeft).sort((a, b) => hasFailed(a) - hasFailed(b));
      const passing = [...this.failures.values()].find(mayPassSoon);
      if (!passing || !this.backoff.hasTriesLeft) return;
      await this.backoff.after(passing);
    }
  }
}
