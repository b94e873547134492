// A PE file as firmware loads it: its headers, and what Authenticode signs of it.
// https://learn.microsoft.com/en-us/windows/win32/debug/pe-format
import { roundUp } from '../../base/bytes.js';
import { bootFileError, partOf, peLayout, SECTION } from './sections.js';

/** Offsets from the PE signature. */
export const FIELD = {
  machine: 4,
  sectionCount: 6,
  symbols: 12,
  symbolCount: 16,
  magic: 24,
  dataSize: 32,
  memoryAlignment: 56,
  fileAlignment: 60,
  imageSize: 80,
  headersSize: 84,
  checksum: 88,
  dllFlags: 94,
};
/** By the magic of 32 and of 64 bits: where the place and size of the signatures are noted. */
const SIGNATURES_FIELD = new Map([
  [0x10b, 152],
  [0x20b, 168],
]);
/** The revision and the type of a signature in PKCS #7, as they follow its length. */
const PKCS7_ENTRY = 0x00020200;

export type Section = Record<'length' | 'address' | 'room' | 'offset' | 'header', number> & { name: string };

export class PeProgram {
  /** Where the PE signature is, and where the table of sections starts. */
  readonly at: number;
  readonly table: number;
  readonly sections: Section[];
  private readonly signaturesField: number;
  /** Where the signatures start, or else the file ends. */
  private readonly end: number;

  /** Refuses a file that is cut short, or whose parts lie where no loader takes them. */
  constructor(readonly data: Buffer) {
    const { at, table, sections } = peLayout(data);
    [this.at, this.table] = [at, table];
    partOf(data, at, table - at + 2, 'the optional header');
    this.signaturesField = at + (SIGNATURES_FIELD.get(data.readUInt16LE(at + FIELD.magic)) ?? Infinity);
    // The count of such fields comes just before the first of them, and this is the fifth.
    if (this.signaturesField + 8 > table || data.readUInt32LE(this.signaturesField - 36) < 5)
      throw bootFileError('its PE header has no place for a signature', at);
    this.sections = Array.from(sections, ({ name, header }) => {
      const field = (offset: number): number => data.readUInt32LE(header + offset);
      const [length, address, room, offset] = [
        SECTION.length,
        SECTION.address,
        SECTION.room,
        SECTION.offset,
      ].map(field);
      return { name, header, length: length!, address: address!, room: room!, offset: offset! };
    });
    const [start, size] = [0, 4].map((offset) => data.readUInt32LE(this.signaturesField + offset));
    if (size! > 0) partOf(data, start!, size!, 'its table of signatures');
    if (size! > 0 && start! + size! !== data.length)
      throw bootFileError('its signatures do not end where the file does', start);
    this.end = data.length - size!;
    const body = data.subarray(0, this.end);
    if (this.field('headersSize') < table + SECTION.end * this.sections.length)
      throw bootFileError('its table of sections reaches past its headers', table);
    partOf(body, 0, this.field('headersSize'), 'the headers');
    for (const { name, offset, room } of this.sections)
      if (room > 0) partOf(body, offset, room, `the section ${name.replace(/[^!-~]/g, '?')}`);
  }

  get machine(): number {
    return this.data.readUInt16LE(this.at + FIELD.machine);
  }

  get isSigned(): boolean {
    return this.end < this.data.length;
  }

  field(name: keyof typeof FIELD): number {
    return this.data.readUInt32LE(this.at + FIELD[name]);
  }

  /** What a section holds, or nothing if there is none of that name. */
  content(name: string): Buffer | undefined {
    const section = this.sections.find((one) => one.name === name);
    return (
      section && this.data.subarray(section.offset, section.offset + Math.min(section.length, section.room))
    );
  }

  /** The signatures in PKCS #7. One may have zeros after it. */
  *signatures(): Generator<Buffer> {
    const { data } = this;
    for (let at = this.end; at < data.length;) {
      const length = at + 8 <= data.length ? data.readUInt32LE(at) : 0;
      if (length <= 8 || at + roundUp(length, 8) > data.length)
        throw bootFileError('its signatures do not fill their table, as firmware demands', at);
      if (data.readUInt32LE(at + 4) === PKCS7_ENTRY) yield data.subarray(at + 8, at + length);
      at += roundUp(length, 8);
    }
  }

  /** What a signature covers, in order: all but the checksum, the signatures, and the field that points to those. */
  *signedParts(): Generator<Buffer> {
    const { data, at, signaturesField } = this;
    let count = this.field('headersSize');
    yield data.subarray(0, at + FIELD.checksum);
    yield data.subarray(at + FIELD.checksum + 4, signaturesField);
    yield data.subarray(signaturesField + 8, count);
    for (const { offset, room } of this.sections.toSorted((a, b) => a.offset - b.offset)) {
      if ((count += room) > this.end) throw bootFileError('its sections overlap', offset);
      yield data.subarray(offset, offset + room);
    }
    // Firmware goes on from the count of the bytes so far, even where gaps put the last section's end elsewhere.
    yield data.subarray(count, this.end);
  }

  /** A copy with no signature and no checksum, which ends where a signature may start. */
  unsigned(): PeProgram {
    const copy = Buffer.concat([this.data.subarray(0, this.end)], roundUp(this.end, 8));
    copy.fill(0, this.signaturesField, this.signaturesField + 8).writeUInt32LE(0, this.at + FIELD.checksum);
    return new PeProgram(copy);
  }

  /** The bytes of a file from `unsigned`, with a signature added. */
  withSignature(signature: Buffer): Buffer {
    const { end, signaturesField } = this;
    const size = roundUp(8 + signature.length, 8);
    const signed = Buffer.concat([this.data, Buffer.alloc(8), signature], end + size);
    signed.writeUInt32LE(PKCS7_ENTRY, signed.writeUInt32LE(8 + signature.length, end));
    signed.writeUInt32LE(size, signed.writeUInt32LE(end, signaturesField));
    return signed;
  }
}
