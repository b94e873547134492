// The run: the signal, progress, warnings and threads that every operation carries, and helpers that obey them.
import { ComposefsError, invalidOption } from './errors.js';

export interface Progress {
  phase: 'scan' | 'read' | 'hash' | 'store' | 'write' | 'fetch' | 'push' | 'patch' | 'remove';
  unit: 'entries' | 'bytes';
  done: number;
  /** Absent where it cannot be known in advance. */
  total?: number;
}

/** What every operation takes. None of it changes a result. */
export interface RunOptions {
  /** Stops the work with the code `ABORTED`, leaving no temporary file. */
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
  onWarning?: ((message: string) => void) | undefined;
  /** The default is the number of usable processors. */
  threads?: number | undefined;
}

/** The same run with no warnings, for work that is repeated and would give each warning twice. */
export const withoutWarnings = <Run extends RunOptions>(run: Run): Run => ({ ...run, onWarning: undefined });

export const abortedError = (): ComposefsError => new ComposefsError('ABORTED', 'interrupted');

export function checkAborted({ signal }: RunOptions): void {
  if (signal?.aborted) throw abortedError();
}

const NEVER = new Uint8Array(1);
const flags = new WeakMap<AbortSignal, Uint8Array>();

/** A byte that turns to 1 with the signal, for other threads to watch. */
export function cancellationOf({ signal }: RunOptions): Uint8Array {
  if (!signal) return NEVER;
  if (!flags.has(signal)) {
    const flag = Uint8Array.of(Number(signal.aborted));
    signal.addEventListener('abort', () => flag.fill(1), { once: true });
    flags.set(signal, flag);
  }
  return flags.get(signal)!;
}

/**
 * Waits for the promise, or rejects once the run is aborted. This is for waits that may never end, such as a read
 * from a pipe.
 */
export function abortable<T>(promise: Promise<T>, { signal }: RunOptions): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const stop = (): void => reject(abortedError());
    if (signal.aborted) stop();
    signal.addEventListener('abort', stop);
    void promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', stop));
  });
}

/** Lets signals and timers in during a long run of synchronous work. */
export async function breathe(run: RunOptions): Promise<void> {
  await new Promise((resolve) => setImmediate(resolve));
  checkAborted(run);
}

/** Marks a promise that is awaited later, so that a failure in between does not count as unhandled. */
export function inBackground<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}

/** Refuses an option that is given but is no whole number from `least` to `most`. */
export function checkInteger(name: string, value: number | undefined, least: number, most: number): void {
  if (value !== undefined && !(Number.isInteger(value) && value >= least && value <= most)) {
    throw invalidOption(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
  }
}

/** A progress counter: the function that it gives adds to the count and reports it. */
export function meter(
  { onProgress }: RunOptions,
  phase: Progress['phase'],
  unit: Progress['unit'],
  total?: number,
): (amount: number) => void {
  let done = 0;
  return (amount) => onProgress?.({ phase, unit, done: (done += amount), total });
}

/** Gives each warning once. Two sides, or several platforms, may well have the same. */
export function onceEach(warn: RunOptions['onWarning']): RunOptions['onWarning'] {
  const given = new Set<string>();
  return warn && ((message) => given.size < given.add(message).size && warn(message));
}
