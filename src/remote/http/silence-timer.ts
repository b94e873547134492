// Tells a transfer that has stopped from one that is slow.
import type { Route } from './route.js';

/** The checks within one time-out. An upload needs several, to see the kernel's queue shrink. */
const CHECKS = 4;

/** `queued`: it has no connection yet. `held`: we have stopped reading, so the server cannot send. */
export type Phase = 'queued' | 'sending' | 'sent' | 'receiving' | 'held';

/** Calls `onSilence` when nothing has moved for `limit` milliseconds. */
export class SilenceTimer {
  private phase: Phase = 'queued';
  private movedAt = performance.now();
  private unacknowledged: number | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** `patience` is how long the server may think, once it has all of an upload. */
  constructor(
    private readonly route: Route,
    private limit: number,
    private readonly patience: number,
    private readonly onSilence: () => void,
  ) {
    this.schedule(limit / CHECKS);
  }

  /** Something has moved, and the transfer is now in that phase. */
  note(phase: Phase): void {
    this.phase = phase;
    this.route.movedAt = this.movedAt = performance.now();
  }

  shortenTo(limit: number): void {
    if (!this.timer || limit >= this.limit) return;
    this.stop();
    this.note('receiving');
    this.schedule((this.limit = limit));
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  /** The check waits for the sockets' turn: after a busy or suspended spell, timers run before what has arrived is read. */
  private schedule(delay: number): void {
    const timer = setTimeout(() => setImmediate(() => this.timer === timer && this.check()), delay);
    this.timer = timer;
  }

  private check(): void {
    const allowed = this.allowedSilence();
    const since = this.phase === 'queued' ? Math.max(this.movedAt, this.route.movedAt) : this.movedAt;
    const left = since + allowed - performance.now();
    if (left > 0) this.schedule(Math.min(left, this.limit / CHECKS));
    else this.onSilence();
  }

  private allowedSilence(): number {
    const { phase, limit } = this;
    if (phase === 'held') return Infinity;
    if (phase !== 'sending' && phase !== 'sent') return limit;
    const unacknowledged = this.route.unacknowledgedBytes();
    if (unacknowledged !== this.unacknowledged) this.note(phase);
    this.unacknowledged = unacknowledged;
    const mayHaveAll = unacknowledged === undefined || (unacknowledged === 0 && phase === 'sent');
    return mayHaveAll ? Math.max(limit, this.patience) : limit;
  }
}
