// The order in which places with the same content are asked. One that has just failed goes to the back.

const SETBACK_MS = 300_000;
/** Until when a place is asked last. This outlives a job, or each open of a mount would wait for a dead place anew. */
const lastUntil = new WeakMap<object, number>();

export function askLast(place: object): void {
  lastUntil.set(place, performance.now() + SETBACK_MS);
}

export function askInItsTurn(place: object): void {
  lastUntil.delete(place);
}

/** `notBefore` is when a place has asked us to come back, by `performance.now`. */
export function inAskingOrder<Place extends object & { readonly notBefore?: number }>(
  places: readonly Place[],
): Place[] {
  const now = performance.now();
  const dueAt = (place: Place): number => Math.max(now, place.notBefore ?? 0, lastUntil.get(place) ?? 0);
  return [...places].sort((a, b) => dueAt(a) - dueAt(b));
}
