// Finds the entries of a zip file, and every time in their headers.
// https://pkware.cachefly.net/webdocs/casestudies/APPNOTE.TXT
import { hashOf, type Cover } from '../cover.js';
import { expect, textAt } from '../format.js';
import { checkMembers, checkName } from '../look.js';

const [LOCAL, CENTRAL, END, END_64, LOCATOR] = [30, 46, 22, 56, 20];
const HAS_DESCRIPTOR = 8;
/** A field with this value has its real one in a zip64 record. */
const IN_64 = 0xffffffff;
/** Real headers have a few extra fields, and then perhaps zeros for alignment. The rest counts as plain bytes. */
const MAX_EXTRA_FIELDS = 8;
const MAX_TIMES = 16;

/** A time in a header: MS-DOS's date and time, 32 bits of Unix seconds, or the 64 bits of NTFS. */
export interface ZipTime {
  at: number;
  form: 'dos' | 'unix' | 'ntfs';
}

export interface ZipEntry {
  name: string;
  /** Where its local header is. */
  start: number;
  flags: number;
  method: number;
  checksum: number;
  size: number;
  attributes: number;
  stored: Buffer;
  times: ZipTime[];
  owners: string;
  /** The bytes of its headers that are none of the above, and do not follow from them. */
  others: string;
}

const isAt = (data: Buffer, at: number, signature: string): boolean =>
  data[at] === 0x50 &&
  data[at + 1] === 0x4b &&
  data[at + 2] === signature.charCodeAt(0) &&
  data[at + 3] === signature.charCodeAt(1);
const long = (data: Buffer, at: number): number => Number(data.readBigUInt64LE(at));
/** The version that a reader needs. Up to 4.5 it follows from the compression and from zip64. */
const oddVersion = (header: Buffer, at: number): number => (header[at]! > 45 ? header[at]! : 0);

/** Notes the extra fields in the entry. Gives the numbers of the zip64 field. */
function readExtra(data: Buffer, start: number, end: number, entry: ZipEntry): number[] {
  const wide = [];
  let at = start;
  for (let count = 0; count < MAX_EXTRA_FIELDS && at + 4 <= end; count++) {
    const next = at + 4 + data.readUInt16LE(at + 2);
    if (next > end) break;
    const [id, body, length] = [data.readUInt16LE(at), at + 4, next - at - 4];
    const addTimes = (form: ZipTime['form'], first: number, count: number, size: number): void => {
      for (let index = 0; index < count; index++) entry.times.push({ form, at: first + index * size });
      entry.others += `${id} ${textAt(data, body, first - body)}`;
      entry.owners += textAt(data, first + count * size, next - first - count * size);
    };
    if (id === 0x0001 && length % 8 === 0 && length <= 24)
      for (let one = body; one < next; one += 8) wide.push(long(data, one));
    else if (id === 0x5455 && length % 4 === 1 && length <= 13) addTimes('unix', body + 1, length >> 2, 4);
    else if ((id === 0x5855 || id === 0x000d) && (length === 8 || length === 12))
      addTimes('unix', body, 2, 4);
    else if (id === 0x000a && length === 32 && data.readUInt32LE(body + 4) === 0x180001)
      addTimes('ntfs', body + 8, 3, 8);
    else if (id === 0x7875 || id === 0x7855) entry.owners += textAt(data, at, next - at);
    else entry.others += textAt(data, at, next - at);
    at = next;
  }
  entry.others += `${textAt(data, at, end - at)} ${end - at};`;
  expect(entry.times.length <= MAX_TIMES);
  return wide;
}

/** The length of the record that repeats an entry's checksum and sizes after its data. Writers differ in its form. */
function descriptorLength(data: Buffer, start: number, { checksum, stored, size }: ZipEntry): number {
  const at = isAt(data, start, '\x07\x08') ? start + 4 : start;
  expect(data.readUInt32LE(at) === checksum);
  const isWide = long(data, at + 4) === stored.length && long(data, at + 12) === size;
  expect(isWide || (data.readUInt32LE(at + 4) === stored.length && data.readUInt32LE(at + 8) === size));
  return at - start + (isWide ? 20 : 12);
}

/** Reads the local header, which must agree with the central one. */
function readLocal(data: Buffer, cover: Cover, entry: ZipEntry, storedSize: number): void {
  const { start } = entry;
  const header = cover.take(start, LOCAL);
  expect(isAt(header, 0, '\x03\x04') && header.readUInt16LE(8) === entry.method);
  const extra = start + LOCAL + header.readUInt16LE(26);
  const end = extra + header.readUInt16LE(28);
  cover.pass(start + LOCAL, end - start - LOCAL);
  expect(data.toString('latin1', start + LOCAL, extra) === entry.name);
  const wide = readExtra(data, extra, end, entry);
  const hasDescriptor = header.readUInt16LE(6) & HAS_DESCRIPTOR;
  const stated = [14, 22, 18].map((at) => header.readUInt32LE(at));
  [entry.checksum, entry.size, storedSize].forEach((value, index) => {
    const own = index > 0 && stated[index] === IN_64 ? wide[index - 1] : stated[index];
    expect(own === value || (hasDescriptor && own === 0));
  });
  entry.times.push({ form: 'dos', at: start + 10 });
  const unexplained = wide.filter((value, index) => value !== 0 && value !== [entry.size, storedSize][index]);
  entry.others += [
    oddVersion(header, 4),
    header[5],
    header.readUInt16LE(6) ^ entry.flags,
    unexplained,
  ].join();
  entry.stored = cover.take(end, storedSize);
  if (hasDescriptor) cover.pass(end + storedSize, descriptorLength(data, end + storedSize, entry));
}

/** Reads the entry whose central header is at `at`, and gives where the next one is. */
function readEntry(data: Buffer, cover: Cover, at: number, base: number, entries: ZipEntry[]): number {
  const header = cover.take(at, CENTRAL);
  expect(isAt(header, 0, '\x01\x02'));
  const extra = at + CENTRAL + header.readUInt16LE(28);
  const comment = extra + header.readUInt16LE(30);
  const next = comment + header.readUInt16LE(32);
  checkName(extra - at - CENTRAL);
  cover.pass(at + CENTRAL, next - at - CENTRAL);
  const entry: ZipEntry = {
    name: data.toString('latin1', at + CENTRAL, extra),
    start: 0,
    flags: header.readUInt16LE(8),
    method: header.readUInt16LE(10),
    checksum: header.readUInt32LE(16),
    size: 0,
    attributes: header.readUInt32LE(38),
    stored: header,
    times: [{ form: 'dos', at: at + 12 }],
    owners: '',
    others:
      `${header.readUInt16LE(4)} ${header[7]} ${header.readUInt32LE(34)} ` +
      data.toString('latin1', comment, next),
  };
  const wide = readExtra(data, extra, comment, entry);
  const [size, storedSize, start] = [24, 20, 42].map((offset) => {
    const value = header.readUInt32LE(offset);
    return value === IN_64 ? (wide.shift() ?? NaN) : value;
  });
  Object.assign(entry, { size, start: base + start! });
  entry.others += `${[oddVersion(header, 6), next - comment, ...wide].join()};`;
  readLocal(data, cover, entry, storedSize!);
  checkMembers(entries.push(entry));
  return next;
}

/** The entries in the order of the central directory, the archive's comment, and what else lies around them. */
export function readZip(
  data: Buffer,
  cover: Cover,
): { entries: ZipEntry[]; comment: string; others: string } {
  const isEnd = (at: number): boolean =>
    isAt(data, at, '\x05\x06') && at + END + data.readUInt16LE(at + 20) === data.length;
  let end = data.length - END;
  while (!isEnd(end)) expect(--end >= Math.max(0, data.length - END - 0xffff));
  const record = cover.take(end, data.length - end);
  const narrow = [
    record.readUInt16LE(8),
    record.readUInt16LE(10),
    record.readUInt32LE(12),
    record.readUInt32LE(16),
  ];
  let [numbers, others, directoryEnd] = [narrow, '', end];
  let statedEnd = narrow[2]! + narrow[3]!;
  expect(record.readUInt32LE(4) === 0);
  if (isAt(data, end - LOCATOR, '\x06\x07')) {
    const locator = cover.take(end - LOCATOR, LOCATOR);
    [directoryEnd, statedEnd] = [end - LOCATOR - END_64, long(locator, 8)];
    const wide = cover.take(directoryEnd, END_64);
    expect(isAt(wide, 0, '\x06\x06') && long(wide, 4) === END_64 - 12 && long(wide, 16) === 0);
    expect(locator.readUInt32LE(4) === 0 && locator.readUInt32LE(16) <= 1);
    others = textAt(wide, 12, 4) + textAt(locator, 16, 4);
    numbers = [24, 32, 40, 48].map((at) => long(wide, at));
    expect(
      narrow.every((value, index) => value === numbers[index] || value === (index < 2 ? 0xffff : IN_64)),
    );
  }
  const [onThisDisk, count, length, start] = numbers as [number, number, number, number];
  const entries: ZipEntry[] = [];
  // After a script, the offsets may count from the script's end.
  const base = directoryEnd - statedEnd;
  let at = base + start;
  while (entries.length < count) at = readEntry(data, cover, at, base, entries);
  expect(onThisDisk === count && at === directoryEnd && statedEnd === start + length);
  const first = entries.reduce((lowest, entry) => Math.min(lowest, entry.start), directoryEnd);
  const prefix = cover.take(0, isAt(data, 0, '\x03\x04') ? 0 : first);
  others += `${base} ${hashOf(prefix)}`;
  return { entries, comment: record.toString('latin1', END), others };
}
