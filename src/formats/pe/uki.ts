// Makes a unified kernel image (UKI): systemd's stub, with the kernel and what that needs as sections of its own.
// https://uapi-group.org/specifications/specs/unified_kernel_image/
import { roundUp } from '../../base/bytes.js';
import { FIELD, type PeProgram, type Section } from './program.js';
import { bootFileError, SECTION } from './sections.js';

/** In the order in which they are added. The kernel comes last, since it may unpack over what follows it. */
const ORDER = [
  '.osrel',
  '.cmdline',
  '.dtb',
  '.uname',
  '.splash',
  '.initrd',
  '.ucode',
  '.sbat',
  '.linux',
] as const;
const [READABLE_DATA, READABLE_CODE] = [0x40000040, 0x40000020];
/** The flag by which a program says that it runs no code from its data. */
const NX_COMPAT = 0x100;
/** SBAT lists the parts of a program with their generations, by which shim revokes them. */
const SBAT_FIRST = 'sbat,1,SBAT Version,sbat,1,https://github.com/rhboot/shim/blob/main/SBAT.md';
const SBAT_LAST = 'uki,1,UKI,uki,1,https://uapi-group.org/specifications/specs/unified_kernel_image/';

export type UkiSections = Partial<Record<(typeof ORDER)[number], Buffer | undefined>>;

function sbatOf(programs: (PeProgram | undefined)[]): Buffer {
  const lines = programs.flatMap(
    (program) =>
      program
        ?.content('.sbat')
        ?.toString('latin1')
        .match(/[^\0\r\n]+/g) ?? [],
  );
  const own = lines.filter((line) => !line.startsWith('sbat,'));
  return Buffer.from(`${[SBAT_FIRST, ...own, SBAT_LAST].join('\n')}\n\0`, 'latin1');
}

/** Whether a section can grow to that length, in the file and in memory. */
const hasRoom = ({ sections }: PeProgram, { address, room }: Section, length: number): boolean =>
  length <= room && sections.every((other) => other.address <= address || other.address >= address + length);

/** `kernel` is the section .linux, if that is a PE file. Only the stub's own sections are kept of it, and no symbols. */
export function ukiOf(stub: PeProgram, given: UkiSections, kernel: PeProgram | undefined): Buffer {
  const { at, table } = stub;
  const [inFile, inMemory] = [stub.field('fileAlignment'), stub.field('memoryAlignment')];
  if (stub.content('.linux')) throw bootFileError('it is a whole UKI, and not the stub of one');
  if (stub.content('.sdmagic')?.includes('systemd-boot'))
    throw bootFileError('it is systemd-boot, and not the stub');
  if (![inFile, inMemory].every((step) => step > 0 && step <= 1 << 16))
    throw bootFileError('its alignments are not valid');
  const oldSbat = stub.sections.find(({ name }) => name === '.sbat');
  const sbat = sbatOf([stub, kernel]);
  const isSbatInPlace = oldSbat !== undefined && hasRoom(stub, oldSbat, sbat.length);
  const all = { ...given, '.sbat': isSbatInPlace ? undefined : sbat };
  const added = ORDER.flatMap((name) => (all[name] ? { name, content: all[name] } : []));

  let header = table + SECTION.end * stub.sections.length;
  const headersSize = roundUp(stub.field('headersSize'), inFile);
  const starts = stub.sections.flatMap(({ offset, address, room }) =>
    room > 0 ? [offset, address] : address,
  );
  if (header + SECTION.end * added.length > Math.min(headersSize, ...starts))
    throw bootFileError(`its headers have no room for ${added.length} more sections; take a newer stub`);
  const stubEnd = Math.max(headersSize, ...stub.sections.map(({ offset, room }) => room && offset + room));
  let offset = roundUp(stubEnd, inFile);
  let address = Math.max(0, ...stub.sections.map((section) => section.address + section.length));
  const uki = Buffer.alloc(added.reduce((end, { content }) => end + roundUp(content.length, inFile), offset));
  stub.unsigned().data.copy(uki, 0, 0, stubEnd);

  for (const old of stub.sections) {
    // Some stubs leave their last section short of the alignment, and a gap would escape the signature.
    if (old.room > 0 && old.offset + old.room === stubEnd)
      uki.writeUInt32LE(offset - old.offset, old.header + SECTION.room);
  }
  if (isSbatInPlace) {
    uki.fill(0, oldSbat.offset, oldSbat.offset + oldSbat.room).set(sbat, oldSbat.offset);
    uki.writeUInt32LE(sbat.length, oldSbat.header + SECTION.length);
    address = Math.max(address, oldSbat.address + sbat.length);
  } else if (oldSbat) uki.write('.oldsbat', oldSbat.header);

  let dataSize = stub.field('dataSize');
  for (const { name, content } of added) {
    const { length } = content;
    const room = roundUp(length, inFile);
    address = roundUp(address, inMemory);
    const fields = {
      length,
      address,
      room,
      offset,
      flags: name === '.linux' ? READABLE_CODE : READABLE_DATA,
    };
    uki.fill(0, header, header + SECTION.end).write(name, header);
    for (const [field, value] of Object.entries(fields))
      uki.writeUInt32LE(value, header + SECTION[field as keyof typeof fields]);
    uki.set(content, offset);
    header += SECTION.end;
    offset += room;
    address += length;
    dataSize += length;
  }
  const fields = { symbols: 0, symbolCount: 0, dataSize, headersSize, imageSize: roundUp(address, inMemory) };
  for (const [field, value] of Object.entries(fields))
    uki.writeUInt32LE(value >>> 0, at + FIELD[field as keyof typeof fields]);
  uki.writeUInt16LE(stub.sections.length + added.length, at + FIELD.sectionCount);
  // Firmware that believes the flag would stop a kernel that does not keep to it.
  if (!kernel || (kernel.field('dllFlags') & NX_COMPAT) === 0)
    uki.writeUInt16LE(stub.field('dllFlags') & 0xffff & ~NX_COMPAT, at + FIELD.dllFlags);
  return uki;
}
