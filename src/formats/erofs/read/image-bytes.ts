// Guarded access to the bytes of an image, in memory or loaded on demand, and the errors for damage.
import { BLOCK } from '../../../base/algorithms.js';
import { ComposefsError } from '../../../base/errors.js';
import { viewOf } from '../../../base/pool.js';
import { show } from '../../../base/escape.js';

/** An image that is read as it is needed. `read` fills its buffer and gives it back, or throws. */
export interface LazyImage {
  size: number;
  read: (into: Buffer, position: number) => Buffer;
}

export function imageError(fault: string, offset: number, path?: string): ComposefsError {
  const shown = path === undefined ? undefined : show(path);
  const place = `${shown === undefined ? '' : `${shown}, `}offset ${offset}`;
  return new ComposefsError('INVALID_IMAGE', `damaged image: ${fault} (${place})`, { offset, path: shown });
}

/** A fault whose path is not known yet. Whoever knows the path turns it into an `imageError`. */
export class Damage extends Error {
  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}

/** After this many loads, blocks come in batches: such a reader is likely to need their neighbours. */
const FEW_LOADS = 256;
const BATCH_BLOCKS = 16;

/** The bytes of an untrusted image. Every access is announced first, and checked here. */
export class ImageBytes {
  readonly data: Buffer;
  readonly view: DataView;
  private readonly size: number;
  /** How many bytes from the start need no loading: all, or none for a lazy image. */
  private readonly ready: number;
  private readonly lazy: { source: LazyImage; loaded: Uint8Array } | undefined;
  private loads = 0;
  /** A bit for each four bytes, to which all records are aligned. */
  private claimed = new Int32Array(0);

  constructor(source: Buffer | LazyImage) {
    // Pages of a fresh buffer take no memory until they are written.
    this.data = Buffer.isBuffer(source) ? source : Buffer.alloc(source.size);
    this.view = viewOf(this.data);
    this.size = this.data.length;
    this.ready = Buffer.isBuffer(source) ? this.size : 0;
    this.lazy = Buffer.isBuffer(source)
      ? undefined
      : { source, loaded: new Uint8Array(Math.ceil(source.size / BLOCK)) };
  }

  get isLazy(): boolean {
    return this.lazy !== undefined;
  }

  /** Makes sure that those bytes are in the file and loaded. `what` names them in an error. */
  need(start: number, length: number, what: string): void {
    if (!(start + length <= this.ready)) this.load(start, length, what);
  }

  private load(start: number, length: number, what: string): void {
    if (!(start + length <= this.size)) throw this.pastEnd(start, what);
    const { source, loaded } = this.lazy!;
    for (let block = Math.floor(start / BLOCK); block * BLOCK < start + length; block++) {
      if (loaded[block] === 1) continue;
      const batch = ++this.loads > FEW_LOADS ? BATCH_BLOCKS : 1;
      const first = block - (block % batch);
      // Blocks that have been checked are never read again, because the file may change.
      let [from, to] = [block, block + 1];
      while (from > first && loaded[from - 1] === 0) from--;
      while (to < first + batch && loaded[to] === 0) to++;
      source.read(this.data.subarray(from * BLOCK, to * BLOCK), from * BLOCK);
      loaded.fill(1, from, to);
    }
  }

  /** Marks bytes as one record's. No two may share a byte, which bounds all work and memory by the file's size. */
  claim(start: number, length: number, what: string): void {
    if (!(start + length <= this.size)) throw this.pastEnd(start, what);
    const { claimed } = this;
    for (let at = start >>> 2, end = (start + length + 3) >>> 2; at < end; at = (at | 31) + 1) {
      const bits = (-1 << at) & (end - (at & ~31) < 32 ? ~(-1 << end) : -1);
      if (claimed[at >>> 5]! & bits) throw new Damage(`${what} overlaps another record`, start);
      claimed[at >>> 5]! |= bits;
    }
  }

  /** Frees all bytes for new claims. Call it before each walk. */
  forgetClaims(): void {
    this.claimed = new Int32Array(Math.ceil(this.data.length / 128));
  }

  private pastEnd(start: number, what: string): Damage {
    return new Damage(`${what} reaches past the end of the file`, Math.min(start, this.size));
  }
}
