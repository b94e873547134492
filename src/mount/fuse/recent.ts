// A cache of bounded weight, which lets go of what was used longest ago.

export class Recent<Key, Value> {
  /** A Map keeps the order of insertion, so the first entry is the oldest. */
  private readonly entries = new Map<Key, { value: Value; weight: number }>();
  private weight = 0;
  private newest: Key | undefined;

  constructor(
    private readonly limit: number,
    private readonly onDrop?: (value: Value) => void,
  ) {}

  get(key: Key): Value | undefined {
    const entry = this.entries.get(key);
    // A reader mostly asks for one key again and again, and to move it takes time.
    if (entry && key !== this.newest) {
      this.entries.delete(key);
      this.entries.set((this.newest = key), entry);
    }
    return entry?.value;
  }

  /** The new value stays, even if it alone is over the limit. */
  set(key: Key, value: Value, weight: number): Value {
    this.drop(key);
    this.weight += weight;
    while (this.weight > this.limit && this.entries.size > 0)
      this.drop(this.entries.keys().next().value as Key);
    this.entries.set((this.newest = key), { value, weight });
    return value;
  }

  drop(key: Key): void {
    const entry = this.entries.get(key);
    if (!entry) return;
    this.entries.delete(key);
    this.weight -= entry.weight;
    this.onDrop?.(entry.value);
  }

  clear(): void {
    for (const key of this.entries.keys()) this.drop(key);
  }
}
