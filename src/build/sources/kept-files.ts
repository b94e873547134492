// Keeps the data of chosen files as an archive passes by: in memory, or else in a nameless file in TMPDIR.
import { closeSync, ftruncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { attempt, ComposefsError } from '../../base/errors.js';
import { namelessFile } from '../../system/files/spool.js';
import { readChunks, writeAllSync } from '../../system/streams/descriptors.js';

/** How much a job keeps in memory, unless it says otherwise. */
export const USUAL_MEMORY = 64 << 20;

/** A file whose data is about to pass by. Its digest is not known yet. */
export interface PassingFile {
  /** As the archive has it. */
  path: string;
  size: number;
  /** The start of its data. */
  head: Buffer;
  /** In seconds, if the archive says. */
  mtime?: number;
}

/**
 * Guesses whether a job will ask for a file, and says where to keep it. A file that was not kept costs a second reading
 * of the source.
 */
export type Wish = (file: PassingFile, kept: KeptFiles) => 'memory' | 'disk' | false;

/** For a job that cannot tell beforehand which files it will ask for. */
export const GUESS_NOTHING: Wish = () => false;

/** In memory while there is room. */
export const placeFor = (size: number, { inMemory }: KeptFiles): 'memory' | 'disk' =>
  inMemory + size <= USUAL_MEMORY ? 'memory' : 'disk';

/** The copy of one file, while it is made. */
export interface KeptCopy {
  /** Appends data. A number is a hole of that length. */
  write(data: Buffer | number): void;
  finish(digest: string): void;
}

/** A file's bytes, or where they start in the nameless file. */
type Held = { path: string; size: number; data: Buffer | number };

export class KeptFiles {
  /** The bytes in memory. */
  inMemory = 0;
  /** Set by a source that cannot be read a second time. */
  isLastChance = false;
  /** Why no more is written to TMPDIR. That matters only to a job that asks for what was lost. */
  diskFailure: ComposefsError | undefined;
  /** The digests that have been asked for, and have not come yet. */
  readonly awaited = new Set<string>();
  private readonly files = new Map<string, Held>();
  private isGuessing = true;
  private spool: { fd: number; end: number } | undefined;

  constructor(private wish: Wish) {}

  /** Also keeps the files that `more` wishes for. */
  widen(more: Wish): void {
    const { wish } = this;
    this.wish = (file, kept) => wish(file, kept) || more(file, kept);
  }

  /** From now on, keeps these files and no others. */
  expect(files: readonly { digest?: string | undefined; size: number }[], mostInMemory: number): void {
    const room = this.inMemory + mostInMemory;
    const sizes = new Set(files.map(({ size }) => size));
    this.awaited.clear();
    for (const { digest } of files) this.awaited.add(digest!);
    // A hardlink or a later entry may give a file any path, but not another size.
    this.wish = ({ size }) =>
      this.awaited.size > 0 && sizes.has(size) && (this.inMemory + size <= room ? 'memory' : 'disk');
    this.isGuessing = false;
  }

  /** Gives what takes the file's data, if that is wanted. */
  offer(file: PassingFile): KeptCopy | undefined {
    const { path, size } = file;
    const place = this.wish(file, this);
    const data = place === 'memory' ? Buffer.alloc(size) : place === 'disk' ? this.reserve(size) : undefined;
    if (data === undefined) return undefined;
    if (place === 'memory') this.inMemory += size;
    let at = 0;
    return {
      write: (part) => {
        if (typeof part !== 'number' && at + part.length <= size) {
          if (typeof data !== 'number') data.set(part, at);
          else this.onDisk(({ fd }) => writeAllSync(fd, part, data + at));
        }
        at += typeof part === 'number' ? part : part.length;
      },
      finish: (digest) => this.settle(digest, { path, size, data }),
    };
  }

  /** Keeps data that has been made in memory, there or in TMPDIR. */
  keep(digest: string, data: Buffer): void {
    if (this.has(digest)) return;
    const start = placeFor(data.length, this) === 'disk' ? this.reserve(data.length) : undefined;
    if (start === undefined) this.inMemory += data.length;
    else this.onDisk(({ fd }) => writeAllSync(fd, data, start));
    if (this.diskFailure) throw this.diskFailure;
    this.files.set(digest, { path: '', size: data.length, data: start ?? data });
  }

  /** Keeps data that is in memory already. */
  add(digest: string, data: Buffer): void {
    this.files.set(digest, { path: '', size: data.length, data });
    this.awaited.delete(digest);
  }

  get isEmpty(): boolean {
    return this.files.size === 0;
  }

  has(digest: string | undefined): boolean {
    return digest !== undefined && this.files.has(digest);
  }

  *chunksOf(digest: string, start = 0, length = Infinity): Generator<Buffer, void, void> {
    const { size, data } = this.files.get(digest)!;
    const end = Math.min(size, start + length);
    if (typeof data !== 'number') yield data.subarray(start, end);
    else yield* readChunks(this.spool!.fd, data + end, data + start);
  }

  /** The files in memory whose paths match, by digest. */
  *matching(paths: RegExp): Generator<[digest: string, data: Buffer]> {
    for (const [digest, { path, data }] of this.files)
      if (typeof data !== 'number' && paths.test(path)) yield [digest, data];
  }

  close(): void {
    if (this.spool) closeSync(this.spool.fd);
    this.spool = undefined;
  }

  /** Files a whole copy under its digest, or gives its room back if it is not needed after all. */
  private settle(digest: string, held: Held): void {
    const { size, data } = held;
    if (typeof data === 'number' && this.diskFailure) return;
    if (this.isGuessing ? !this.files.has(digest) : this.awaited.delete(digest)) this.files.set(digest, held);
    else if (typeof data !== 'number') this.inMemory -= size;
    else if (data + size === this.spool!.end) this.resize(data);
  }

  /** Gives the start of that many zeros in the nameless file. */
  private reserve(size: number): number | undefined {
    const start = this.spool?.end ?? 0;
    this.resize(start + size);
    return this.diskFailure ? undefined : start;
  }

  private resize(end: number): void {
    this.onDisk((spool) => {
      ftruncateSync(spool.fd, end);
      spool.end = end;
    });
  }

  private onDisk(calls: (spool: { fd: number; end: number }) => void): void {
    if (this.diskFailure) return;
    try {
      const spool = (this.spool ??= { fd: namelessFile(), end: 0 });
      attempt('write to', tmpdir(), () => calls(spool));
    } catch (error) {
      if (!(error instanceof ComposefsError)) throw error;
      this.diskFailure = error;
    }
  }
}
