// The limits on all layers of a container image together. Each layer could stay within an archive's limits, and the
// layers still use up memory, because their entries are held to the end.
import { ComposefsError } from '../../../base/errors.js';
import { grouped } from '../../../base/escape.js';
import { upsert } from '../../../base/lists.js';
import { EXPANSION, MAX_ENTRIES } from '../../../formats/tree/limits.js';

/** An error about all layers. Which of them was being read is a matter of chance, so none is named. */
export class ImageLimitError extends ComposefsError {
  constructor(fault: string) {
    super('INVALID_ARCHIVE', `the layers together ${fault}`);
  }
}

/** Each entry has an allowance. What a layer takes beyond those of its own entries comes out of `shared`. */
interface Limit {
  shared: number;
  perEntry: number;
  fault: string;
}

const REPEATS = 'a repeated layer counts each time';

const LIMITS = {
  entries: {
    shared: MAX_ENTRIES,
    perEntry: 0,
    fault: `have more than the limit of ${grouped(MAX_ENTRIES)} entries; ${REPEATS}`,
  },
  held: {
    shared: 256 << 20,
    perEntry: 256,
    fault: `have more paths, targets and xattrs than the limit of 256 MiB, and 256 bytes for each entry; ${REPEATS}`,
  },
  unpacked: { ...EXPANSION, fault: `unpack to more metadata than ${EXPANSION.inWords}` },
} satisfies Record<string, Limit>;

type Amounts = Record<keyof typeof LIMITS, number>;

const noAmounts = (): Amounts => ({ entries: 0, held: 0, unpacked: 0 });

/** One layer's part of the limits. It keeps the most that the layer ever took, so the order of reading has no say. */
export class LayerShare {
  /** How often the image lists the layer. */
  times = 0;
  private readonly taken = noAmounts();

  constructor(private readonly total: Amounts) {}

  /** Takes the layer's counts so far, and throws if the image is then past a limit. */
  noteEntries(entries: number, heldBytes: number): void {
    this.note('entries', this.times * entries, 0);
    this.note('held', this.times * heldBytes, this.times * entries);
  }

  /** The same for the bytes that a compressed layer has unpacked to, without file data. It is unpacked only once. */
  readonly noteUnpacked = (bytes: number, entries: number): void => this.note('unpacked', bytes, entries);

  /** Forgets what was taken, because that was not the layer but a wrong copy. */
  giveBack(): void {
    for (const kind of Object.keys(LIMITS) as (keyof Amounts)[]) this.total[kind] -= this.taken[kind];
    Object.assign(this.taken, noAmounts());
  }

  private note(kind: keyof Amounts, amount: number, entries: number): void {
    const { shared, perEntry, fault } = LIMITS[kind];
    const more = amount - perEntry * entries - this.taken[kind];
    if (more <= 0) return;
    this.taken[kind] += more;
    if ((this.total[kind] += more) > shared) throw new ImageLimitError(fault);
  }
}

/** A share for each distinct name in an image's list of layers. */
export function sharesOf(names: readonly string[]): Map<string, LayerShare> {
  const total = noAmounts();
  const shares = new Map<string, LayerShare>();
  for (const name of names) upsert(shares, name, () => new LayerShare(total)).times++;
  return shares;
}
