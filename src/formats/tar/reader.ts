// Reads a ustar, pax or GNU tar archive as a stream of entries.
import { roundUp } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { sum } from '../../base/lists.js';
import { viewOf } from '../../base/pool.js';
import { MAX_SPAN, type ReadBuffer } from '../../system/streams/read-buffer.js';
import { MAX_FILE_SIZE, expansionFault } from '../tree/limits.js';
import { REGULAR } from '../tree/metadata.js';
import { TarEntry } from './entry.js';
import { hasRightChecksum, isZeroBlock, TAR_BLOCK } from './header.js';
import { LiteralEntry } from './literal-entry.js';
import { NO_RECORDS, parsePax, type PaxRecords } from './pax.js';
import { checkMap, decimal, headerMap, leadingMap } from './sparse.js';

const MAX_PAX_HEADER = 16 << 20;
/** The most bytes of global records. They apply to every later entry, so their cost multiplies. */
const MAX_GLOBAL_RECORDS = 4 << 10;

export interface TarOptions {
  /** Accept an archive that stops after an entry's data. */
  mayLackEnd?: boolean | undefined;
  isCompressed?: boolean | undefined;
  /** Gets the bytes that a compressed archive has unpacked to so far, without file data, and its entries so far. */
  onUnpacked?: ((bytes: number, entries: number) => void) | undefined;
  /** Read as composefs-rs does, which knows fewer extensions. */
  isLiteral?: boolean | undefined;
  onWarning?: ((message: string) => void) | undefined;
}

const isExtension = (letter: string): boolean => letter !== '' && 'xXgLKV'.includes(letter);

/** Reads an archive's entries in order. */
export class TarReader {
  readonly entry: TarEntry;
  /** Whether there were extended headers that composefs-rs takes otherwise than GNU tar. */
  hasRareHeaders = false;
  /** Whether the archive had entries, and then its end marker. Nothing after that can be more of it. */
  isComplete = false;
  private globals = NO_RECORDS;
  private merged = new WeakMap<PaxRecords, PaxRecords>();
  private dataEnd = 0;
  private isStopped = false;
  private entries = 0;
  private fileBytes = 0;

  constructor(
    private readonly buffer: ReadBuffer,
    private readonly options: TarOptions = {},
  ) {
    this.entry = options.isLiteral ? new LiteralEntry() : new TarEntry();
  }

  /**
   * Hands each entry to `onEntry`, which may read its data from the buffer, and gives a promise only if it
   * must wait.
   */
  async readAll(onEntry: (entry: TarEntry) => Promise<unknown> | undefined): Promise<void> {
    const { buffer, entry } = this;
    while (!this.isStopped) {
      const gap = roundUp(this.dataEnd, TAR_BLOCK) - buffer.position;
      if (buffer.has(gap + TAR_BLOCK)) buffer.at += gap;
      else if (!(await this.reachHeader(gap))) break;
      if (!this.openHeader()) {
        await this.readEnd();
        break;
      }
      if (isExtension(entry.letter)) {
        const size = this.extensionSize();
        this.checkExpansion();
        if (buffer.has(size)) this.extend(buffer.data, buffer.view, buffer.at, (buffer.at += size));
        else await this.read(size).then((data) => this.extend(data, viewOf(data), 0, size));
        continue;
      }
      if (this.openEntry()) await this.readSparseMap();
      const waiting = onEntry(entry);
      if (waiting) await waiting;
      entry.overrides.clear();
    }
    if (entry.overrides.isPresent) entry.refuse('the archive is truncated: it ends after an extended header');
  }

  stop(): void {
    this.isStopped = true;
  }

  truncated(): never {
    const { position, end, at } = this.buffer;
    return this.entry.refuse(`the archive is truncated: it ends at offset ${position + end - at}`);
  }

  /** Exactly `length` bytes of the entry's data. Each chunk is valid until the next is asked for. */
  async *chunks(length: number): AsyncGenerator<Buffer> {
    const end = this.buffer.position + length;
    yield* this.buffer.chunks(length);
    if (this.buffer.position < end) this.truncated();
  }

  /** A sparse file's data, in which a number is a hole. */
  async *extents({ size, sparseMap = [] }: TarEntry): AsyncGenerator<Buffer | number> {
    let position = 0;
    for (let index = 0; index < sparseMap.length; index += 2) {
      const [offset, length] = [sparseMap[index]!, sparseMap[index + 1]!];
      if (offset > position) yield offset - position;
      yield* this.chunks(length);
      position = offset + length;
    }
    if (size > position) yield size - position;
  }

  private async read(length: number): Promise<Buffer> {
    const parts = [];
    for await (const chunk of this.chunks(length)) parts.push(Buffer.from(chunk));
    return Buffer.concat(parts);
  }

  /** Skips the rest of the last entry. False if the input ends here and no missing end marker is to be reported. */
  private async reachHeader(gap: number): Promise<boolean> {
    const { buffer } = this;
    await buffer.skip(gap);
    if (await buffer.need(TAR_BLOCK)) return true;
    if (buffer.has(1) || buffer.position < this.dataEnd) this.truncated();
    if (this.options.mayLackEnd || this.entry.overrides.isPresent) return false;
    throw new ComposefsError(
      'INVALID_ARCHIVE',
      `the archive may be truncated: it ends at offset ${buffer.position}, with no end marker; if it is whole, pass --allow-missing-end`,
      { offset: buffer.position },
    );
  }

  /** Moves to the next header, and checks its checksum. False at the archive's end marker. */
  private openHeader(): boolean {
    const { buffer, entry } = this;
    const { data, view, at } = buffer;
    entry.openHeader(data, view, at, buffer.position);
    buffer.at += TAR_BLOCK;
    this.dataEnd = buffer.position;
    if (isZeroBlock(data, at)) return false;
    return (
      hasRightChecksum(data, view, at) ||
      entry.refuse('the header has a bad checksum, so the archive is damaged')
    );
  }

  /** Checks what follows the end marker. Reading on to the very end lets a decompressor check its own checksum. */
  private async readEnd(): Promise<void> {
    const zeros = Buffer.alloc(MAX_SPAN);
    const hasData = async (length: number): Promise<boolean> => {
      let found = false;
      for await (const chunk of this.buffer.chunks(length)) {
        this.checkExpansion();
        for (let at = 0; !found && at < chunk.length; at += MAX_SPAN) {
          const part = chunk.subarray(at, at + MAX_SPAN);
          found = !part.equals(zeros.subarray(0, part.length));
        }
        // Many filesystems and disks start with zeros.
        if (found && this.entries === 0)
          this.entry.refuse(
            'it starts as an empty tar archive does, but other data follows the zeros, so it is none',
          );
      }
      return found;
    };
    if (await hasData(TAR_BLOCK)) this.entry.refuse('a header is all zeros, so the archive is damaged');
    if (await hasData(Infinity))
      this.options.onWarning?.(
        `ignoring the data after the archive's end at offset ${this.entry.offset}, as tar does`,
      );
    this.isComplete = this.entries > 0;
  }

  private checkExpansion(): void {
    if (!this.options.isCompressed) return;
    const bytes = this.buffer.position - this.fileBytes;
    const fault = expansionFault(bytes, this.entries);
    if (fault) this.entry.refuse(fault);
    this.options.onUnpacked?.(bytes, this.entries);
  }

  private extensionSize(): number {
    const size = this.entry.number('size', MAX_FILE_SIZE);
    if (size > MAX_PAX_HEADER)
      this.entry.refuse(`an extended header has ${size} bytes, and the limit is ${MAX_PAX_HEADER >> 20} MiB`);
    this.dataEnd += size;
    return size;
  }

  private extend(data: Buffer, view: DataView, start: number, end: number): void {
    const { letter, overrides, refuse } = this.entry;
    this.hasRareHeaders ||= letter !== 'x' && (!'LK'.includes(letter) || overrides.hasPax);
    if (this.options.isLiteral && 'XV'.includes(letter))
      refuse(`it has the type "${letter}", which composefs-rs refuses`);
    if (
      this.options.isLiteral &&
      (letter === 'g' || (letter !== 'x' && overrides.hasFromPax(letter === 'L' ? 'path' : 'linkpath')))
    )
      return;
    if (letter === 'x' || letter === 'X') overrides.addPax(data, view, start, end, refuse);
    else if (letter === 'g') this.addGlobals(parsePax(data.subarray(start, end), refuse));
    else if (letter !== 'V')
      overrides.addLongName(letter === 'L' ? 'path' : 'linkpath', data.subarray(start, end));
  }

  private addGlobals(records: PaxRecords): void {
    this.globals = new Map([...this.globals, ...records]);
    this.merged = new WeakMap();
    if (sum(this.globals, ([key, value]) => key.length + value.length + 4) > MAX_GLOBAL_RECORDS) {
      this.entry.refuse(
        `the global pax records are larger than the limit of ${MAX_GLOBAL_RECORDS >> 10} KiB`,
      );
    }
  }

  private withGlobals(local: PaxRecords): PaxRecords {
    if (this.globals.size === 0) return local;
    if (!this.merged.has(local)) this.merged.set(local, new Map([...this.globals, ...local]));
    return this.merged.get(local)!;
  }

  /** Works out the entry's path, type and size, and says whether it is a sparse file. */
  private openEntry(): boolean {
    const { entry } = this;
    entry.describe(this.withGlobals(entry.overrides.records));
    this.entries++;
    const { letter, records } = entry;
    const size = letter >= '1' && letter <= '6' ? 0 : entry.number('size', MAX_FILE_SIZE);
    this.dataEnd += size;
    if (entry.type !== REGULAR) return false;
    this.fileBytes += entry.size = size;
    return (
      letter === 'S' ||
      (records !== NO_RECORDS && (records.has('GNU.sparse.realsize') || records.has('GNU.sparse.size')))
    );
  }

  private async readSparseMap(): Promise<void> {
    const { entry } = this;
    const { letter, records, refuse } = entry;
    const header = entry.keepHeader();
    entry.size = entry.number(
      'realsize',
      MAX_FILE_SIZE,
      records.has('GNU.sparse.realsize') ? 'GNU.sparse.realsize' : 'GNU.sparse.size',
    );
    const nextBlock = (): Promise<Buffer> => {
      // The old format's further blocks are not counted in the size.
      if (letter === 'S') this.dataEnd += TAR_BLOCK;
      return this.read(TAR_BLOCK);
    };
    const major = records.get('GNU.sparse.major') ?? '0';
    const listed = records.get('GNU.sparse.map');
    if (letter === 'S') entry.sparseMap = await headerMap(header, nextBlock, refuse);
    else if (major === '1') entry.sparseMap = await leadingMap(nextBlock, refuse);
    else if (major === '0') entry.sparseMap = listed ? listed.split(',').map(decimal) : [];
    else refuse('its sparse format is not known');
    checkMap(entry.sparseMap!, entry.size, this.dataEnd - this.buffer.position, refuse);
  }
}
