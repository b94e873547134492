// The sections of a PE file, the format of a unified kernel image.
// https://learn.microsoft.com/en-us/windows/win32/debug/pe-format
import { ComposefsError } from '../../base/errors.js';

const HEADER_POINTER = 0x3c;
const HEADER = { sectionCount: 6, optionalSize: 20, end: 24 };
/** A section's header. `length` and `address` are those in memory, and `room` and `offset` those in the file. */
export const SECTION = { name: 0, length: 8, address: 12, room: 16, offset: 20, flags: 36, end: 40 };
export const MAX_UKI = 2 ** 30;

export const bootFileError = (fault: string, offset?: number): ComposefsError =>
  new ComposefsError('INVALID_CONFIG', fault, { offset });

export const isPeFile = (data: Buffer): boolean => data.toString('latin1', 0, 2) === 'MZ';

export function partOf(data: Buffer, start: number, length: number, what: string): Buffer {
  if (start + length > data.length)
    throw bootFileError(`it is truncated: ${what} at offset ${start} reaches past its end`, start);
  return data.subarray(start, start + length);
}

/** Where the PE header and the table of sections start, and each section's name with the offset of its header. */
export function peLayout(data: Buffer): {
  at: number;
  table: number;
  sections: Iterable<{ name: string; header: number }>;
} {
  if (!isPeFile(data)) throw bootFileError('it is not a PE file, as a UKI is');
  const at = partOf(data, HEADER_POINTER, 4, 'the DOS header').readUInt32LE();
  const header = partOf(data, at, HEADER.end, 'the PE header');
  if (header.toString('latin1', 0, 4) !== 'PE\0\0')
    throw bootFileError(`it has no PE header at offset ${at}`, at);
  const table = at + HEADER.end + header.readUInt16LE(HEADER.optionalSize);
  function* sections(): Generator<{ name: string; header: number }> {
    for (let index = 0; index < header.readUInt16LE(HEADER.sectionCount); index++) {
      const start = table + index * SECTION.end;
      const section = partOf(data, start, SECTION.end, 'a section header');
      yield {
        name: section.toString('latin1', SECTION.name, SECTION.length).replace(/\0+$/, ''),
        header: start,
      };
    }
  }
  return { at, table, sections: sections() };
}

/** The sections with those names, in order. */
export function* sectionsOf(data: Buffer, names: string[]): Generator<{ name: string; content: Buffer }> {
  for (const { name, header } of peLayout(data).sections) {
    if (!names.includes(name)) continue;
    const [start, length] = [SECTION.offset, SECTION.length].map((field) =>
      data.readUInt32LE(header + field),
    );
    yield { name, content: partOf(data, start!, length!, `the section ${name}`) };
  }
}

/** The first section with that name, which is the one that composefs-rs and bootc read. */
export function firstSection(data: Buffer, name: string): Buffer {
  const [section] = sectionsOf(data, [name]);
  if (!section) throw bootFileError(`it has no ${name} section`);
  return section.content;
}
