// cpio archives in the formats newc and crc, as an initramfs is. Other archives may follow the first.
import { components, roundUp } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { compressionOf } from '../../../system/compression/formats.js';
import { leadingZeros } from '../../../system/compression/walk.js';
import {
  ALIGNMENT,
  CPIO_HEADER,
  dataOffset,
  hasCpioMagic,
  parseHeader,
  type CpioHeader,
} from '../../cpio/header.js';
import { DIRECTORY, typeOf } from '../../tree/metadata.js';
import { Cover } from '../cover.js';
import {
  BREAKS_CHECKSUMS,
  expect,
  MEMBER_HEADER,
  MEMBER_MODE,
  MEMBER_OWNER,
  stampFor,
  textAt,
  type Aspect,
  type FileFormat,
  type Part,
} from '../format.js';
import { checkMembers, checkName } from '../look.js';
import { goesByTime, sourceOfPyc } from '../programs/pyc.js';

const TRAILER = 'TRAILER!!!';
/** The place of each number in a header, after the magic. */
const NUMBER = { inode: 0, nlink: 4, mtime: 5, diskMajor: 7, diskMinor: 8, checksum: 12 };
const offsetOf = (number: keyof typeof NUMBER): number => 6 + 8 * NUMBER[number];

const TIME: Aspect = {
  id: 'cpio-time',
  what: "the cpio members' mtimes",
  fix: 'clamp the mtimes before cpio runs; mkinitramfs does that if SOURCE_DATE_EPOCH is set, and dracut with --reproducible',
  isNoise: true,
  isTime: true,
};
const INODES: Aspect = {
  id: 'cpio-inode',
  what: "the cpio members' device or inode numbers",
  fix: 'use cpio --reproducible',
  isNoise: true,
};
const CHECKSUM: Aspect = { id: 'member-checksum', what: "members' checksums" };

interface Entry {
  start: number;
  header: CpioHeader;
  name: string;
  stored: Buffer;
  /** The first entry of its archive that is the same file. */
  first?: Entry;
}

/** The entries of the plain archives with which the data starts, and where those end. */
function readEntries(data: Buffer, cover: Cover): { entries: Entry[]; end: number } {
  const entries: Entry[] = [];
  const linked = new Map<string, Entry>();
  let start = 0;
  while (hasCpioMagic(data, start)) {
    const header = parseHeader(data, start);
    expect(header && start % ALIGNMENT === 0);
    const { inode, diskMajor, diskMinor, nlink, nameSize, size } = header;
    checkName(nameSize - 1);
    const name = cover.take(start, CPIO_HEADER + nameSize).toString('latin1', CPIO_HEADER);
    expect(name.endsWith('\0'));
    const stored = cover.take(start + dataOffset(header), size);
    const entry: Entry = { start, header, name: name.slice(0, -1), stored };
    // As in the kernel, names are one file if they agree in all this, and a trailer ends the archive.
    if (nlink > 1 && typeOf(header) !== DIRECTORY)
      entry.first = upsert(linked, `${diskMajor} ${diskMinor} ${inode} ${typeOf(header)}`, () => entry);
    checkMembers(entries.push(entry));
    start += dataOffset(header) + roundUp(size, ALIGNMENT);
    if (entry.name !== TRAILER) continue;
    linked.clear();
    start += leadingZeros(data.subarray(start));
  }
  expect(entries.at(-1)!.name === TRAILER);
  return { entries, end: Math.min(start, data.length) };
}

function sumOf(data: Buffer): number {
  let sum = 0;
  for (let at = 0; at < data.length; at++) sum += data[at]!;
  return sum >>> 0;
}

function partOf(data: Buffer, { start, header, name, stored, first }: Entry): Part {
  const { inode, diskMajor, diskMinor, nlink, mode, uid, gid, mtime, major, minor, checksum } = header;
  // Filesystems count a directory's links in different ways, and no reader uses that count.
  const isDirectory = typeOf(header) === DIRECTORY;
  // A right checksum follows from the data. Any other is compared, even in newc, which has no use for it.
  const isRight = checksum !== undefined && checksum === sumOf(stored);
  return {
    name: name || '?',
    fields: [
      [TIME, mtime],
      [INODES, `${inode} ${diskMajor} ${diskMinor} ${isDirectory && nlink}`],
      [MEMBER_MODE, mode],
      [MEMBER_OWNER, `${uid}:${gid}`],
      [MEMBER_HEADER, `${major} ${minor} ${isDirectory || nlink} ${checksum === undefined} ${first?.name}`],
      [CHECKSUM, isRight ? '' : textAt(data, start + offsetOf('checksum'), 8)],
    ],
    stored,
  };
}

const pathOf = ({ name }: Entry): string => `/${components(name).join('/')}`;

/** The files whose mtime a .pyc file may hold. A hard link may have its data under another name. */
function compiledSources(entries: Entry[]): Set<Entry> {
  const compiled = entries.filter(
    ({ name, stored }) => name.endsWith('.pyc') && (stored.length < 8 || goesByTime(stored)),
  );
  const paths = new Set(compiled.map((entry) => sourceOfPyc(pathOf(entry))));
  return new Set(entries.filter((entry) => paths.has(pathOf(entry))).map((entry) => entry.first ?? entry));
}

export const CPIO: FileFormat = {
  name: 'cpio',
  noun: 'cpio archive',
  recognises: ({ head }) => head[0] === 0x30 && parseHeader(head) !== undefined,
  parts({ data }) {
    const cover = new Cover(data);
    const { entries, end } = readEntries(data, cover);
    const stored = cover.take(end, data.length - end);
    return [
      { name: '', fields: cover.rest() },
      ...entries.map((entry) => partOf(data, entry)),
      { name: '', fields: [], stored },
    ];
  },
  foresee({ data, isNew }) {
    const { entries } = readEntries(data, new Cover(data));
    // The kernel's own writer counts from 721, on the device 3:1.
    const isOfDisk = ({ header }: Entry): boolean => header.inode > entries.length + 721;
    return isNew && entries.some(isOfDisk) ? [{ aspect: INODES }] : [];
  },
  rule: {
    name: 'cpio',
    cost: BREAKS_CHECKSUMS,
    edit(data, setting) {
      const { entries, end } = readEntries(data, new Cover(data));
      expect(end === data.length || compressionOf(data.subarray(end)));
      const edited = Buffer.from(data);
      const inodes = new Map<Entry, number>();
      const sources = compiledSources(entries);
      for (const entry of entries) {
        const { start, header, name, first = entry } = entry;
        const set = (number: keyof typeof NUMBER, value: number): unknown =>
          edited.write(value.toString(16).toUpperCase().padStart(8, '0'), start + offsetOf(number));
        set('inode', name === TRAILER ? 0 : upsert(inodes, first, () => inodes.size));
        if (!sources.has(first)) set('mtime', stampFor(header.mtime, setting));
        set('diskMajor', 0);
        set('diskMinor', 0);
        if (typeOf(header) === DIRECTORY) set('nlink', 2);
      }
      return edited;
    },
  },
};
