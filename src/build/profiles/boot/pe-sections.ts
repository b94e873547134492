// The sections of a PE file, the format of a unified kernel image.
// https://learn.microsoft.com/en-us/windows/win32/debug/pe-format
import { ComposefsError } from '../../../base/errors.js';

const HEADER_POINTER = 0x3c;
const HEADER = { sectionCount: 6, optionalSize: 20, end: 24 };
const SECTION = { name: 0, length: 8, offset: 20, end: 40 };

export const bootFileError = (fault: string, offset?: number): ComposefsError =>
  new ComposefsError('INVALID_CONFIG', fault, { offset });

export const isPeFile = (data: Buffer): boolean => data.toString('latin1', 0, 2) === 'MZ';

/** The sections with those names, in order. */
export function* sectionsOf(data: Buffer, names: string[]): Generator<{ name: string; content: Buffer }> {
  const part = (start: number, length: number, what: string): Buffer => {
    if (start + length > data.length)
      throw bootFileError(`it is truncated: ${what} at offset ${start} reaches past its end`, start);
    return data.subarray(start, start + length);
  };
  if (!isPeFile(data)) throw bootFileError('it is not a PE file, as a UKI is');
  const at = part(HEADER_POINTER, 4, 'the DOS header').readUInt32LE();
  const header = part(at, HEADER.end, 'the PE header');
  if (header.toString('latin1', 0, 4) !== 'PE\0\0')
    throw bootFileError(`it has no PE header at offset ${at}`, at);
  const first = at + HEADER.end + header.readUInt16LE(HEADER.optionalSize);
  for (let index = 0; index < header.readUInt16LE(HEADER.sectionCount); index++) {
    const section = part(first + index * SECTION.end, SECTION.end, 'a section header');
    const name = section.toString('latin1', SECTION.name, SECTION.length).replace(/\0+$/, '');
    if (!names.includes(name)) continue;
    const [start, length] = [section.readUInt32LE(SECTION.offset), section.readUInt32LE(SECTION.length)];
    yield { name, content: part(start, length, `the section ${name}`) };
  }
}

/** The first section with that name, which is the one that composefs-rs and bootc read. */
export function firstSection(data: Buffer, name: string): Buffer {
  const [section] = sectionsOf(data, [name]);
  if (!section) throw bootFileError(`it has no ${name} section`);
  return section.content;
}
