// Flushes a large file in the background while it is written.
import { fdatasync, fsync } from 'node:fs';
import { promisify } from 'node:util';
import { errnoOf } from '../../base/errors.js';

const STEP = 16 << 20;

/** Has the disk take a large file while the rest is still being made, so that the last flush is short. */
export class WriteBehind {
  private unflushed = 0;
  private running: Promise<void> | undefined;
  /** The first failure. It is kept because the kernel reports a lost write once, and a later flush succeeds. */
  private failure: { error: unknown } | undefined;

  constructor(private readonly fd: number) {}

  /** Counts written bytes, and starts a flush when enough have gathered. */
  note(bytes: number): void {
    if ((this.unflushed += bytes) < STEP || this.running) return;
    this.unflushed = 0;
    this.running = this.run(fdatasync).finally(() => (this.running = undefined));
  }

  /** Waits for the flush in the background. Afterwards the descriptor may be closed. */
  async settle(): Promise<void> {
    await this.running;
  }

  /** Makes the whole file durable, and throws if any flush has failed. */
  async flush(): Promise<void> {
    await this.settle();
    await this.run(fsync);
    if (this.failure) throw this.failure.error;
  }

  private async run(call: typeof fsync): Promise<void> {
    try {
      await promisify(call)(this.fd);
    } catch (error) {
      if (errnoOf(error) !== 'EINVAL') this.failure ??= { error };
    }
  }
}
