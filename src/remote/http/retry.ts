// The one policy for failures: how often a transfer is tried, how long we pause, and when a server counts as dead.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { retriesOf, type NetworkOptions } from './options.js';
import { TransferError } from './transfer-error.js';

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 10_000;
/** We do not wait for a server that asks for a longer pause. */
export const MAX_RETRY_AFTER_MS = 300_000;

/** So many transfers in a row may fail before a server counts as dead. */
const MAX_STREAK = 32;
/** A transfer that timed out counts as this many, because each has cost minutes. */
const SILENCE_WEIGHT = 4;

export async function wait(milliseconds: number, options: RunOptions): Promise<void> {
  if (milliseconds > 0)
    await sleep(milliseconds, undefined, { signal: options.signal }).catch(() => undefined);
  checkAborted(options);
}

/** The asctime form names no zone, and is in UTC too: https://www.rfc-editor.org/rfc/rfc9110#section-5.6.7 */
const parseHttpDate = (text: string): number => Date.parse(text.replace(/:\d\d \d{4}$/, '$& GMT'));

/** The milliseconds that a Retry-After header asks for: https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3 */
export function pauseAskedFor(retryAfter = '', serverDate = ''): number {
  // A date is by the server's clock, which may differ from ours.
  const pause = /^\d+$/.test(retryAfter)
    ? Number(retryAfter) * 1000
    : parseHttpDate(retryAfter) - (parseHttpDate(serverDate) || Date.now());
  return pause > 0 ? pause : 0;
}

const retriesHeldBack = new AsyncLocalStorage<true>();

/** Gives each transfer within `work` a single try, because there is another place to ask first. */
export const withoutRetries = <T>(work: () => Promise<T>): Promise<T> => retriesHeldBack.run(true, work);

/** Counts the failed tries of one transfer, and pauses between them. */
export class Backoff {
  private failures = 0;
  private readonly retries: number;

  /** After a rate limit, the pause is `rateLimitFactor` times as long. */
  constructor(
    private readonly options: NetworkOptions,
    private readonly rateLimitFactor = 4,
  ) {
    this.retries = retriesHeldBack.getStore() ? 0 : retriesOf(options);
  }

  get hasTriesLeft(): boolean {
    return this.failures < this.retries;
  }

  /** The transfer has got further than ever, so it has all its tries again. */
  noteProgress(): void {
    this.failures = 0;
  }

  /** Returns when the next try is due, or throws the error if there is to be none. */
  async after(error: unknown): Promise<void> {
    checkAborted(this.options);
    if (!(error instanceof TransferError) || !error.isTransient || !this.hasTriesLeft) throw error;
    const isRateLimit = error.facts.status === 429 || error.facts.status === 403;
    const pause = FIRST_PAUSE_MS * 2 ** this.failures++ * (1 + Math.random());
    await wait(Math.min(LONGEST_PAUSE_MS, isRateLimit ? pause * this.rateLimitFactor : pause), this.options);
  }
}

/** Runs `work` again after each transient failure, as often as the options allow. */
export async function retrying<T>(
  options: NetworkOptions,
  work: (backoff: Backoff) => Promise<T>,
): Promise<T> {
  for (const backoff = new Backoff(options); ;) {
    try {
      return await work(backoff);
    } catch (error) {
      await backoff.after(error);
    }
  }
}

/** Tells when one job should stop asking a server. The next job starts afresh, so a mount outlives an outage. */
export class FailureStreak {
  private length = 0;
  private last: TransferError | undefined;

  /** Why the server is no longer asked. Undefined while it is. */
  get verdict(): TransferError | undefined {
    if (this.length < MAX_STREAK) return undefined;
    return new TransferError(`not asked, because it keeps failing (${this.last!.message})`);
  }

  /** Takes the outcome of a transfer, after all its tries. A lasting refusal shows a live server too. */
  note(failure?: TransferError): void {
    if (this.length >= MAX_STREAK && failure) return;
    this.last = failure;
    if (failure?.willPass) this.length += failure.facts.connection === 'silent' ? SILENCE_WEIGHT : 1;
    else this.length = 0;
  }
}
