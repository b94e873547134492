// The progress bar.
import type { SingleBar } from 'cli-progress';
import type { Progress } from '../../base/run.js';
import { formatBytes, formatEntries } from './format.js';
import { isTerminal } from './output.js';

/** Quick work shows no bar at all. */
const DELAY_MS = 200;

const LABELS: Record<Progress['phase'], string> = {
  scan: 'scanning',
  read: 'reading',
  hash: 'hashing',
  store: 'storing',
  write: 'writing',
  fetch: 'fetching',
  push: 'pushing',
  patch: 'diffing',
  remove: 'removing',
};

/** The bar's line, in the longest form that fits the width. */
export function describe({ phase, unit, done, total }: Progress, bar: string, width: number): string {
  const amount = (count: number): string => (unit === 'bytes' ? formatBytes(count) : formatEntries(count));
  const label = LABELS[phase];
  const whole =
    total === undefined
      ? []
      : [`${label.padEnd(8)} ${bar}`, label].map((start) => `${start} ${amount(done)} of ${amount(total)}`);
  return (
    [...whole, `${label} ${amount(done)}`].find(({ length }) => length < width) ?? label.slice(0, width - 1)
  );
}

/** A bar on standard error, which leaves no trace. */
export class ProgressBar {
  private readonly startedAt = performance.now();

  private constructor(private readonly bar: SingleBar) {}

  /** Undefined unless standard error is a terminal. */
  static async create(): Promise<ProgressBar | undefined> {
    if (!isTerminal(2) || process.env.TERM === 'dumb') return undefined;
    const {
      default: { Format, SingleBar },
    } = await import('cli-progress');
    return new ProgressBar(
      new SingleBar({
        stream: process.stderr,
        barsize: 24,
        barCompleteChar: '#',
        barIncompleteChar: '.',
        clearOnComplete: true,
        linewrap: true,
        format: (options, { progress }, payload: Progress) =>
          describe(payload, `[${Format.BarFormat(progress, options)}]`, process.stderr.columns || 80),
      }),
    );
  }

  update(progress: Progress): void {
    if (performance.now() - this.startedAt < DELAY_MS) return;
    const total = progress.total ?? Infinity;
    if (!this.bar.isActive) this.bar.start(total, progress.done, progress);
    this.bar.setTotal(total);
    this.bar.update(progress.done, progress);
  }

  /** Removes the bar, as is needed before anything else is printed. The next update brings it back. */
  clear(): void {
    if (this.bar.isActive) this.bar.stop();
  }
}
