// Reads cpio archives, one or several in a row, as a stream of entries. It knows nothing of trees.
import { bytesAt, EMPTY, roundUp, type Bytes } from '../../base/bytes.js';
import { leadingZeros } from '../../system/compression/walk.js';
import type { ReadBuffer } from '../../system/streams/read-buffer.js';
import { archiveError, MAX_TARGET } from '../tree/limits.js';
import { FILE_TYPES, REGULAR, SYMLINK, typeName, typeOf } from '../tree/metadata.js';
import { ALIGNMENT, CPIO_HEADER, dataOffset, hasCpioMagic, parseHeader, type CpioHeader } from './header.js';

/** The name of the entry that ends an archive. */
const TRAILER = 'TRAILER!!!';
const MAX_PATH = 256 << 10;

export interface CpioEntry {
  header: CpioHeader;
  offset: number;
  /** The path as the archive has it. */
  path: Bytes;
  /** Empty unless it is a symlink. */
  target: Bytes;
  /** How many archives ended before this entry. Inode numbers mean nothing from one to the next. */
  archive: number;
}

export interface CpioOptions {
  /** Accept an archive with no trailer. */
  mayLackEnd?: boolean | undefined;
  /** Gets the bytes so far that are no file's data, and the entries so far. It gives a fault if those are too many. */
  metadataFault?: (bytes: number, entries: number) => string | undefined;
}

/** Reads the entries in order. */
export class CpioReader {
  private offset = 0;
  private path: Bytes | undefined;
  private archives = 0;
  /** Whether an entry has come since the last trailer. */
  private isOpen = false;
  private entries = 0;
  private fileBytes = 0;
  /** The sum of the entry's data so far, if the entry has a checksum. */
  private sum: number | undefined;

  constructor(
    private readonly buffer: ReadBuffer,
    private readonly options: CpioOptions = {},
  ) {}

  /**
   * Hands each entry to `onEntry`, which gives a promise only if it must wait. It may take a file's data from the
   * buffer, and must show `tally` all that it takes.
   */
  async readAll(onEntry: (entry: CpioEntry) => Promise<unknown> | undefined): Promise<void> {
    const { buffer } = this;
    while ((buffer.has(CPIO_HEADER) && buffer.data[buffer.at] !== 0) || (await this.reachHeader())) {
      const header = this.readHeader();
      const dataStart = this.offset + dataOffset(header);
      const isSymlink = typeOf(header) === SYMLINK;
      const span = dataOffset(header) + (isSymlink ? Math.min(header.size, MAX_TARGET + 1) : 0);
      if (!buffer.has(span) && !(await buffer.need(span))) this.truncated();
      const entry = this.openEntry(header);
      const waiting = entry && onEntry(entry);
      if (waiting) await waiting;
      const dataLeft = dataStart + header.size - buffer.position;
      if (dataLeft > 0) for await (const chunk of buffer.chunks(dataLeft)) this.tally(chunk);
      const gap = dataStart + roundUp(header.size, ALIGNMENT) - buffer.position;
      if (!buffer.has(gap) && (gap >= ALIGNMENT || !(await buffer.need(gap)))) this.truncated();
      buffer.at += gap;
      if (this.sum !== undefined && this.sum !== header.checksum)
        this.refuse('its data has a bad checksum, so the archive is damaged');
    }
  }

  readonly tally = (data: Buffer): void => {
    let { sum } = this;
    if (sum === undefined) return;
    for (let at = 0; at < data.length; at++) sum = (sum + data[at]!) | 0;
    this.sum = sum >>> 0;
  };

  /** Throws an error that names the present entry. */
  refuse(fault: string): never {
    throw archiveError(fault, this.offset, this.path);
  }

  truncated(): never {
    const { position, end, at } = this.buffer;
    return this.refuse(`the archive is truncated: it ends at offset ${position + end - at}`);
  }

  private moveOn(): void {
    this.offset = this.buffer.position;
    this.path = undefined;
    const fault = this.options.metadataFault?.(this.offset - this.fileBytes, this.entries);
    if (fault) this.refuse(fault);
  }

  /** Passes the zeros that may follow an archive. False at the end of the input. */
  private async reachHeader(): Promise<boolean> {
    const { buffer } = this;
    this.moveOn();
    const isAtEnd = !(await buffer.need(1)) || buffer.data[buffer.at] === 0;
    if (isAtEnd && this.isOpen && !this.options.mayLackEnd)
      this.refuse(
        'the archive may be truncated: it ends here, with no trailer; if it is whole, pass --allow-missing-end',
      );
    while ((await buffer.need(1)) && buffer.data[buffer.at] === 0) {
      buffer.at += leadingZeros(buffer.data.subarray(buffer.at, buffer.end));
      this.moveOn();
    }
    if (await buffer.need(CPIO_HEADER)) return true;
    if (!buffer.has(1)) return false;
    return this.isOpen || hasCpioMagic(buffer.data.subarray(buffer.at, buffer.end))
      ? this.truncated()
      : this.refuseHeader();
  }

  private refuseHeader(): never {
    return this.refuse(
      this.isOpen || hasCpioMagic(this.buffer.data, this.buffer.at)
        ? 'the cpio header is not valid, so the archive is damaged'
        : 'other data follows the cpio archive; only zeros and more archives in the format newc may',
    );
  }

  private readHeader(): CpioHeader {
    this.moveOn();
    const header = parseHeader(this.buffer.data, this.buffer.at) ?? this.refuseHeader();
    if (header.nameSize > MAX_PATH)
      this.refuse(`its path has ${header.nameSize} bytes, and the limit is ${MAX_PATH >> 10} KiB`);
    return header;
  }

  /** A name or a target ends at its first NUL, since some programs pad them. */
  private textAt(start: number, length: number): Bytes {
    const text = this.buffer.data.subarray(start, start + length);
    const end = text.indexOf(0);
    return bytesAt(text, 0, end < 0 ? length : end);
  }

  /** Moves on to the entry's data. Undefined for a trailer. */
  private openEntry(header: CpioHeader): CpioEntry | undefined {
    const { buffer, offset } = this;
    const { nameSize, size } = header;
    const type = typeOf(header);
    const path = (this.path = this.textAt(buffer.at + CPIO_HEADER, nameSize));
    if (path.length === nameSize) this.refuse('its path does not end in a NUL, so the archive is damaged');
    buffer.at += dataOffset(header);
    // GNU cpio and Linux check the data of regular files only.
    this.sum = type === REGULAR && header.checksum !== undefined ? 0 : undefined;
    this.isOpen = path !== TRAILER;
    if (!this.isOpen) {
      if (size > 0) this.refuse('the trailer has data, so the archive is damaged');
      this.archives++;
      return undefined;
    }
    if (!FILE_TYPES.has(type)) this.refuse(`its mode ${header.mode.toString(8)} has no known file type`);
    if (type === SYMLINK && size > MAX_TARGET + 1)
      this.refuse(`its target has ${size} bytes, and the limit is ${MAX_TARGET}`);
    if (type !== SYMLINK && type !== REGULAR && size > 0)
      this.refuse(`it is a ${typeName(header)}, but has data`);
    this.entries++;
    let target = EMPTY;
    if (type !== SYMLINK) this.fileBytes += size;
    else {
      target = this.textAt(buffer.at, size);
      buffer.at += size;
    }
    return { header, offset, path, target, archive: this.archives };
  }
}
