// The sections of a cache, by key. Saving merges them with what other runs have saved meanwhile.
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { sweepBeside, writeWholeFile } from '../../system/files/output-file.js';
import {
  checksumOf,
  costOf,
  DIRECTORY_KEY,
  FIXED_COST,
  indexBytes,
  sizeOfParts,
  type PlacedSection,
  type Section,
} from './format.js';
import { newScratch, Snapshot } from './snapshot.js';

const MAX_SECTION = 2 ** 30;

/** A section with its bytes: in memory, or in a file. */
type HeldSection = (Section & { parts: readonly Uint8Array[] }) | (PlacedSection & { file: Snapshot });

const isIoError = (error: unknown): error is ComposefsError =>
  error instanceof ComposefsError && error.details.errno !== undefined;

const sectionsOf = (file: Snapshot): HeldSection[] =>
  [...file.sections.values()].map((section) => ({ ...section, file }));

function* bytesOf(sections: readonly HeldSection[]): Generator<Uint8Array> {
  yield* indexBytes(sections);
  const scratch = newScratch();
  for (const section of sections)
    yield* 'parts' in section ? section.parts : section.file.piecesOf(section, scratch);
}

export class CacheFile {
  private readonly file: Snapshot | undefined;
  /** False where the path holds something else, which is left as it is. */
  private isOurs = true;
  /** What this run has used or added, in that order. */
  private readonly used = new Map<string, HeldSection>();
  private addedBytes = 0;
  private readonly damaged = new Set<string>();

  /** `limit` bounds the file's bytes, a directory's digests apart. */
  constructor(
    private readonly path: string,
    private readonly limit: number,
    private readonly run: RunOptions,
  ) {
    sweepBeside(path);
    try {
      this.file = Snapshot.open(path);
    } catch (error) {
      if (!isIoError(error)) throw error;
      this.isOurs = false;
      this.ignore(error.message);
      return;
    }
    const { fault, isFile = true } = this.file ?? {};
    this.isOurs = isFile && fault !== 'foreign';
    if (fault === 'foreign')
      this.ignore('it is not a digest cache, so it is left as it is; remove it to start a new one');
    else if (fault) this.ignore(fault);
  }

  has(key: string): boolean {
    return this.used.has(key) || (this.file?.sections.has(key) === true && !this.damaged.has(key));
  }

  /** The bytes of a section, unless it is absent or damaged. That counts as a use. */
  get(key: string): Buffer | undefined {
    const { file } = this;
    const held = this.used.get(key);
    if (held && 'parts' in held) return Buffer.concat(held.parts);
    const section = file?.sections.get(key);
    if (!file || !section || this.damaged.has(key)) return undefined;
    if (section.size > MAX_SECTION) return this.discard(key, 'it is larger than the limit of 1024 MiB');
    try {
      const data = file.read(section.offset, section.size);
      if (key !== DIRECTORY_KEY && checksumOf([data]) !== section.checksum)
        return this.discard(key, 'it is damaged (its checksum is wrong)');
      this.used.set(key, { ...section, file });
      return data;
    } catch (error) {
      if (!isIoError(error)) throw error;
      return this.discard(key, error.message);
    }
  }

  /** The parts must not change before the cache is saved. */
  set(key: string, parts: readonly Uint8Array[]): void {
    const size = sizeOfParts(parts);
    const counted = key === DIRECTORY_KEY ? 0 : size;
    if (!this.isOurs || size > MAX_SECTION || this.addedBytes + counted > this.limit) return;
    this.addedBytes += counted;
    this.used.set(key, { key, size, checksum: key === DIRECTORY_KEY ? '' : checksumOf(parts), parts });
  }

  /** Forgets a section that cannot be used. Only the first one is warned of. */
  discard(key: string, reason: string): undefined {
    if (this.damaged.size === 0) this.ignore(reason, this.file?.sections.size === 1 ? '' : 'part of ');
    this.damaged.add(key);
    this.used.delete(key);
    return undefined;
  }

  /** A cache that cannot be written does not fail the job. */
  async save(): Promise<void> {
    // An interrupted job saves too, since that is quick.
    const run = { ...this.run, signal: undefined };
    if (!this.isOurs || this.isUpToDate(this.file)) return;
    let current: Snapshot | undefined;
    try {
      current = await Snapshot.locked(this.path);
      if (current.isFile && current.fault !== 'foreign' && !this.isUpToDate(current))
        await writeWholeFile(this.path, bytesOf(this.mergedWith(current)), run);
    } catch (error) {
      if (!isIoError(error)) throw error;
      this.run.onWarning?.(`the cache was not saved: ${error.message}`);
    } finally {
      current?.close();
    }
  }

  close(): void {
    this.file?.close();
  }

  private ignore(reason: string, part = ''): void {
    this.run.onWarning?.(`ignoring ${part}the cache ${showText(this.path)}: ${reason}`);
  }

  /** Whether saving would change nothing but the order among the sections of this run. */
  private isUpToDate(file: Snapshot | undefined): boolean {
    if (!file || file.fault) return this.used.size === 0 && !file;
    const merged = this.mergedWith(file);
    const present = [...file.sections.keys()].filter((key) => key !== DIRECTORY_KEY);
    const ours = merged.filter(({ key }) => key !== DIRECTORY_KEY && this.used.has(key));
    return (
      this.damaged.size === 0 &&
      merged.length === file.sections.size &&
      merged.every((one) =>
        one.checksum ? one.checksum === file.sections.get(one.key)?.checksum : 'file' in one,
      ) &&
      present.slice(0, ours.length).every((key) => this.used.has(key))
    );
  }

  /** This run's sections, and then as many of the file's others as fit, the most recently used first. */
  private mergedWith(file: Snapshot): HeldSection[] {
    // Another run may have saved newer digests of a directory than those which this one only read.
    const ours = [...this.used.values()].filter((one) => one.key !== DIRECTORY_KEY || 'parts' in one);
    // Layers are read side by side, so a new one may come before the known ones are asked for. It must not evict them.
    ours.sort((a, b) => Number('parts' in a) - Number('parts' in b));
    const keys = new Set(ours.map(({ key }) => key));
    const others = sectionsOf(file).filter(({ key }) => !keys.has(key) && !this.damaged.has(key));
    let room = this.limit - FIXED_COST;
    return [
      ...ours.filter(
        (one) => one.key === DIRECTORY_KEY || (costOf(one) <= room && (room -= costOf(one)) >= 0),
      ),
      ...others.filter((one) => one.key === DIRECTORY_KEY || (room -= costOf(one)) >= 0),
    ];
  }
}
