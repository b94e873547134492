// Store writers that serve several readers in turn. Making one costs more than fetching a small object does.
import type { StoreWriter } from '../../store/write/writer.js';

/** A writer's life is short, because `gc` and `cull` of an older release spare all that was added since it started. */
const LIFE_MS = 1000;

interface PooledWriter {
  writer: StoreWriter;
  /** A writer deals with an object only once. */
  seen: Set<string>;
  endsAt: number;
  timer?: NodeJS.Timeout;
}

export class WriterPool {
  private readonly idle = new Set<PooledWriter>();

  constructor(private readonly makeWriter: () => StoreWriter) {}

  /** Lends a writer for one object. It is used again only if `work` says so, because a failure may leave it unsound. */
  async lend(digest: string, work: (writer: StoreWriter) => Promise<{ mayReuse: boolean }>): Promise<void> {
    for (const pooled of this.idle) if (!pooled.writer.isIntact) this.retire(pooled);
    const pooled = [...this.idle].find(({ seen }) => !seen.has(digest)) ?? this.make();
    this.idle.delete(pooled);
    clearTimeout(pooled.timer);
    pooled.seen.add(digest);
    let mayReuse = false;
    try {
      ({ mayReuse } = await work(pooled.writer));
    } finally {
      const life = pooled.endsAt - performance.now();
      if (mayReuse && life > 0) {
        this.idle.add(pooled);
        pooled.timer = setTimeout(() => this.retire(pooled), life);
      } else pooled.writer.close();
    }
  }

  /** Closes the writers that are not lent out. */
  retireIdle(): void {
    for (const pooled of this.idle) this.retire(pooled);
  }

  private make(): PooledWriter {
    return { writer: this.makeWriter(), seen: new Set(), endsAt: performance.now() + LIFE_MS };
  }

  private retire(pooled: PooledWriter): void {
    clearTimeout(pooled.timer);
    this.idle.delete(pooled);
    pooled.writer.close();
  }
}
