// How long to keep looking for something that another process or the kernel will do.

const LEAST_LOOKS = 10;

/**
 * A time limit for a loop that looks and sleeps. A plain deadline can pass during one look, when the process or the
 * machine stands still, and the loop then gives up on old news. So a slow look counts only for a share of the time.
 */
export class Patience {
  private spentMs = 0;
  private lookedAt = performance.now();

  constructor(private readonly limitMs: number) {}

  /** To be called after each look that found nothing. Says whether there is time for another. */
  lasts(): boolean {
    const now = performance.now();
    this.spentMs += Math.min(now - this.lookedAt, this.limitMs / LEAST_LOOKS);
    this.lookedAt = now;
    return this.spentMs < this.limitMs;
  }

  /** Starts the time again. */
  renew(): void {
    this.spentMs = 0;
    this.lookedAt = performance.now();
  }
}
