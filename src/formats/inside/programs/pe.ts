// PE files: EFI programs, kernels and unified kernel images, whose sections are handed back as members.
import { roundUp } from '../../../base/bytes.js';
import { ComposefsError } from '../../../base/errors.js';
import { isPeFile, peLayout, SECTION } from '../../pe/sections.js';
import { Cover, without } from '../cover.js';
import { expect, type Aspect, type FileFormat, type Part } from '../format.js';

/** Offsets from the PE signature. */
const [TIMESTAMP, MAGIC, SIZE_OF_DATA, SIZE_OF_IMAGE, CHECKSUM] = [8, 24, 32, 80, 88];
const [MEMORY_ALIGNMENT, FILE_ALIGNMENT] = [56, 60];
const [PE32, CERTIFICATES_32, CERTIFICATES_64] = [0x10b, 152, 168];

const TIME: Aspect = {
  id: 'pe-time',
  what: 'the time in the PE header',
  // Before version 2.42, binutils ignores SOURCE_DATE_EPOCH here.
  fix: 'use ld --no-insert-timestamp, and then objcopy -p and strip -p',
  isNoise: true,
  isTime: true,
};
const SUM: Aspect = { id: 'pe-checksum', what: 'its checksum', isNoise: true, isDerived: true };
/** No loader reads the sum of the sections' sizes, and writers count it in different ways. */
const SIZES: Aspect = { id: 'pe-sizes', what: "the PE header's sizes", isNoise: true, isDerived: true };
const HEADERS: Aspect = { id: 'pe-headers', what: 'the PE headers' };
const SIGNATURE: Aspect = {
  id: 'pe-signature',
  what: 'the signature',
  fix: 'a signature holds the time of signing, so sign once and keep the signed file',
};

function partsOf(data: Buffer): Part[] {
  const { at, table, sections } = peLayout(data);
  const cover = new Cover(data);
  const certificates = at + (data.readUInt16LE(at + MAGIC) === PE32 ? CERTIFICATES_32 : CERTIFICATES_64);
  const hasCertificates = certificates + 8 <= table;
  const signature = hasCertificates
    ? cover.take(data.readUInt32LE(certificates), data.readUInt32LE(certificates + 4))
    : '';
  expect(at + CHECKSUM + 4 <= table);
  const derived = [TIMESTAMP, SIZE_OF_DATA, SIZE_OF_IMAGE, CHECKSUM].map(
    (offset) => [at + offset, 4] as const,
  );
  const headers = without(cover.take(0, table), ...derived, [certificates, signature.length > 0 ? 8 : 0]);
  /** A size follows from the data if it is just the rounded length. So only what it has beyond that is compared. */
  const excess = (size: number, length: number, alignment: number): number =>
    size - roundUp(length, data.readUInt32LE(at + alignment) || 1);
  let end = 0;
  const parts = Array.from(sections, ({ name, header: start }): Part => {
    const header = cover.take(start, SECTION.end);
    const [length, offset] = [header.readUInt32LE(SECTION.length), header.readUInt32LE(SECTION.offset)];
    const [address, room] = [header.readUInt32LE(12), header.readUInt32LE(16)];
    end = Math.max(end, address + length);
    const isInFile = length > 0 && length <= room;
    return {
      name: name || '?',
      fields: [
        [HEADERS, without(header, [8, isInFile ? 4 : 0], [16, room && 8])],
        [HEADERS, isInFile ? excess(room, length, FILE_ALIGNMENT) : 0],
      ],
      stored: cover.take(room && offset, isInFile ? length : room),
    };
  });
  const fields: Part['fields'] = [
    [TIME, data.readUInt32LE(at + TIMESTAMP)],
    [SUM, data.readUInt32LE(at + CHECKSUM)],
    [SIZES, data.readUInt32LE(at + SIZE_OF_DATA)],
    [HEADERS, headers],
    [HEADERS, excess(data.readUInt32LE(at + SIZE_OF_IMAGE), end, MEMORY_ALIGNMENT)],
    [SIGNATURE, signature.toString('latin1')],
  ];
  return [{ name: '', fields: [...fields, ...cover.rest()] }, ...parts];
}

export const PE: FileFormat = {
  name: 'pe',
  noun: 'PE or UKI file',
  recognises: ({ head }) => isPeFile(head) && head.includes(0),
  parts({ data }) {
    try {
      return partsOf(data);
    } catch (error) {
      expect(!(error instanceof ComposefsError));
      throw error;
    }
  },
};
