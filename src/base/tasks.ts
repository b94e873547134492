// Runs asynchronous work side by side, with a bound on how much at once.

/** Runs tasks in order, some at a time. After a failure it starts no more. */
export class Tasks {
  private readonly waiting: (() => Promise<void>)[] = [];
  private running = 0;
  private failure: { error: unknown } | undefined;
  private listeners: (() => void)[] = [];

  constructor(private readonly limit: number) {}

  /** A task may add others. */
  add(task: () => Promise<void>): void {
    if (!this.failure) this.waiting.push(task);
    this.startNext();
  }

  /** Throws the first failure, if there has been one. */
  check(): void {
    if (this.failure) throw this.failure.error;
  }

  /** Waits until no more than `most` are left, or one has failed. */
  async below(most: number): Promise<void> {
    while (!this.failure && this.running + this.waiting.length > most) await this.change();
    this.check();
  }

  /** Waits for all, even after a failure, since a task may use what the caller is about to close. */
  async done(): Promise<void> {
    while (this.running > 0) await this.change();
    this.check();
  }

  /** Runs `work`, which adds tasks, and then waits for them. */
  async during<T>(work: () => T | Promise<T>): Promise<T> {
    let result: T | undefined;
    try {
      result = await work();
    } catch (error) {
      this.fail(error);
    }
    await this.done();
    return result as T;
  }

  private change(): Promise<void> {
    return new Promise((resolve) => this.listeners.push(resolve));
  }

  private fail(error: unknown): void {
    this.failure ??= { error };
    this.waiting.length = 0;
  }

  private startNext(): void {
    const task = this.running < this.limit ? this.waiting.shift() : undefined;
    if (task) void this.run(task);
  }

  private async run(task: () => Promise<void>): Promise<void> {
    this.running++;
    try {
      await task();
    } catch (error) {
      this.fail(error);
    }
    this.running--;
    this.startNext();
    for (const listener of this.listeners.splice(0)) listener();
  }
}
