// File times, exact to the nanosecond.

/** A time since 1970. `nanoseconds` is never negative: it counts forwards even from negative seconds. */
export interface Timestamp {
  readonly seconds: bigint;
  readonly nanoseconds: number;
}

/** In seconds. */
export const DAY = 86400;
const BILLION = 1_000_000_000n;

export function splitNanoseconds(total: bigint): Timestamp {
  const rest = ((total % BILLION) + BILLION) % BILLION;
  return { seconds: (total - rest) / BILLION, nanoseconds: Number(rest) };
}

/** The seconds as a field of 32 bits keeps them. */
export const low32 = ({ seconds }: Timestamp): number => Number(BigInt.asUintN(32, seconds));

export const isSameTime = (a: Timestamp, b: Timestamp): boolean =>
  a.seconds === b.seconds && a.nanoseconds === b.nanoseconds;

/**
 * A time as seconds with a decimal fraction. That differs from a dump, where a negative time counts its nanoseconds
 * forwards.
 */
export function decimalTime({ seconds, nanoseconds }: Timestamp): string {
  if (nanoseconds === 0) return String(seconds);
  const total = seconds * BILLION + BigInt(nanoseconds);
  const digits = String(total < 0n ? -total : total).padStart(10, '0');
  return `${total < 0n ? '-' : ''}${digits.slice(0, -9)}.${digits.slice(-9)}`;
}
