// Lets jobs start, in order, while what they need of something scarce stays within a limit.

export class Budget {
  private used = 0;
  private readonly waiting: { amount: number; start: () => void }[] = [];

  constructor(private readonly limit: number) {}

  /** Waits for a job's turn, and gives the function to call once at its end. A job that needs over the limit runs alone. */
  async take(needed: number): Promise<() => void> {
    const amount = Math.min(needed, this.limit);
    await new Promise<void>((start) => {
      this.waiting.push({ amount, start });
      this.admit();
    });
    return () => {
      this.used -= amount;
      this.admit();
    };
  }

  private admit(): void {
    while (this.waiting[0] && this.used + this.waiting[0].amount <= this.limit) {
      const { amount, start } = this.waiting.shift()!;
      this.used += amount;
      start();
    }
  }
}
