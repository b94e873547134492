// zip files, which include jars and wheels.
import { crc32 } from 'node:zlib';
import { Cover } from '../cover.js';
import {
  BREAKS_CHECKSUMS,
  COMPRESSION,
  expect,
  MEMBER_HEADER,
  MEMBER_MODE,
  MEMBER_ORDER,
  MEMBER_OWNER,
  OTHER_BYTES,
  textAt,
  type Aspect,
  type Field,
  type FileFormat,
  type Part,
  type RuleSetting,
} from '../format.js';
import type { Look } from '../look.js';
import { inflate } from './inflate.js';
import { readZip, type ZipEntry, type ZipTime } from './zip-layout.js';

/** An entry, perhaps after the magic of a Java module or a short script; or Spring Boot's launch script. */
const START = /^(?:JM\x01\0|#![^\0]*\n)?PK\x03\x04|^#!\/bin\/bash\n#\n# {4}\. {3}_{4} /;
/** The rule sees no more than this of a file's start. */
const START_LENGTH = 128;
/** The signatures of NuGet and of Windows apps cover the headers. */
const SIGNATURES = ['.signature.p7s', 'AppxSignature.p7x'];

const [STORED, DEFLATED] = [0, 8];
const [IS_ENCRYPTED, OF_COMPRESSION] = [1, 0b1110];
/** MS-DOS has the years from 1980 to 2107. */
const DOS_RANGE = [Date.UTC(1980, 0) / 1000, Date.UTC(2108, 0) / 1000 - 2] as const;
/** The furthest that a zone is behind UTC. */
const WEST = 12 * 3600;
/** NTFS counts tenths of a microsecond since 1601. */
const [NTFS_TICKS, NTFS_START] = [10_000_000n, 11_644_473_600n];

const TIME: Aspect = {
  id: 'zip-time',
  what: "the zip entries' times",
  fix: 'use jar --date=1980-02-01T00:00:00Z, project.build.outputTimestamp in Maven, preserveFileTimestamps = false in Gradle, SOURCE_DATE_EPOCH for a wheel, or fixed mtimes with zip -X',
  isNoise: true,
  isTime: true,
};
/** Unpacking checks it, so a wrong one counts as other contents. */
const CHECKSUM: Aspect = {
  id: 'member-checksum',
  what: "members' checksums",
  isNoise: true,
  isDerived: true,
};
const JAR_LAYOUT: Aspect = {
  id: 'jar-layout',
  what: 'the place of the manifest, or the order or compression of the nested jars',
  fix: 'write the manifest first and the rest in a fixed order, as with reproducibleFileOrder = true in Gradle',
  isDerived: true,
};

/** MS-DOS's time has no zone. It is read and written as UTC, so that no machine's setting matters. */
function readTime(data: Buffer, { at, form }: ZipTime): number {
  if (form === 'ntfs') return Number(data.readBigUInt64LE(at) / NTFS_TICKS - NTFS_START);
  const bits = data.readUInt32LE(at);
  if (form === 'unix') return bits;
  const [year, month, day] = [1980 + (bits >>> 25), (bits >> 21) & 15, (bits >> 16) & 31];
  return Date.UTC(year, month - 1, day, (bits >> 11) & 31, (bits >> 5) & 63, 2 * (bits & 31)) / 1000;
}

function writeTime(data: Buffer, { at, form }: ZipTime, seconds: number): unknown {
  const time = Math.min(seconds, DOS_RANGE[1]);
  if (form === 'ntfs') return data.writeBigUInt64LE((BigInt(time) + NTFS_START) * NTFS_TICKS, at);
  if (form === 'unix') return data.writeUInt32LE(Math.min(time, 2 ** 31 - 1), at);
  const date = new Date(1000 * Math.max(time, DOS_RANGE[0]));
  data.writeUInt16LE(
    (date.getUTCHours() << 11) | (date.getUTCMinutes() << 5) | (date.getUTCSeconds() >> 1),
    at,
  );
  const year = date.getUTCFullYear() - 1980;
  return data.writeUInt16LE((year << 9) | ((date.getUTCMonth() + 1) << 5) | date.getUTCDate(), at + 2);
}

async function unpack({ flags, method, stored, size, checksum }: ZipEntry, look: Look): Promise<Buffer> {
  expect(!(flags & IS_ENCRYPTED) && (method === STORED || method === DEFLATED));
  const chunks: Buffer[] = [];
  const keep = (chunk: Buffer): void => {
    look.spend(chunk.length);
    chunks.push(chunk);
  };
  if (method === DEFLATED) expect((await inflate(stored, keep, look.run)) === stored.length);
  const plain = method === STORED ? stored : Buffer.concat(chunks);
  expect(plain.length === size && (size === 0 ? 0 : crc32(plain)) === checksum);
  return plain;
}

function partOf(data: Buffer, entry: ZipEntry, look: Look): Part {
  const { name, times, flags, method, checksum, size, attributes, owners, others, stored } = entry;
  const seconds = new Set(times.map((time) => readTime(data, time)));
  return {
    name: name || '?',
    fields: [
      ...Array.from(seconds, (time): Field => [TIME, time]),
      // The seconds do not show fractions, or which header has which time.
      [TIME, `bits ${times.map(({ at }) => data.readUInt32LE(at)).join()}`],
      [MEMBER_MODE, attributes],
      [MEMBER_OWNER, owners],
      [MEMBER_HEADER, `${flags & ~OF_COMPRESSION} ${others}`],
      [COMPRESSION, `${method} ${flags & OF_COMPRESSION}`],
      [CHECKSUM, `${checksum} ${size}`],
    ],
    stored,
    unpack: () => unpack(entry, look),
  };
}

/** Java reads a stream's manifest only from its start. Nested jars are a class path, and Spring Boot needs them stored. */
function jarLayout(entries: ZipEntry[]): string {
  const first = entries.find(({ name }) => name !== 'META-INF/');
  const jars = entries
    .filter(({ name }) => name.endsWith('.jar'))
    .map(({ name, method }) => `${method} ${name}`);
  return [first?.name === 'META-INF/MANIFEST.MF', ...jars].join('\0');
}

/** A local time may look hours older than it is, so it is clamped if it would be in any zone. */
function newTime(seconds: number, { form }: ZipTime, { timeFor }: RuleSetting): number {
  const latest = form === 'dos' ? seconds + WEST : seconds;
  return timeFor(latest) < latest ? timeFor(latest) : timeFor(seconds);
}

/**
 * Python and Clojure go by the entries' times to tell whether compiled code is as new as its source. Clojure's source
 * may be in another jar.
 */
function hasCompiledSources(entries: ZipEntry[]): boolean {
  const sources = new Set(entries.flatMap(({ name }) => (name.endsWith('.py') ? `${name}c` : [])));
  return entries.some(({ name }) => (sources.size > 0 && sources.has(name)) || name.endsWith('__init.class'));
}

export const ZIP: FileFormat = {
  name: 'zip',
  noun: 'zip or jar file',
  recognises: ({ head }) =>
    [0x50, 0x4a, 0x23].includes(head[0]!) && START.test(textAt(head, 0, START_LENGTH)),
  parts({ data, look }) {
    const cover = new Cover(data);
    const { entries, comment, others } = readZip(data, cover);
    const asStored = entries.toSorted((a, b) => a.start - b.start);
    const isInOrder = asStored.every((entry, index) => entry === entries[index]);
    const fields: Field[] = [
      [OTHER_BYTES, comment],
      [OTHER_BYTES, others],
      [JAR_LAYOUT, jarLayout(asStored)],
      [JAR_LAYOUT, jarLayout(entries)],
      [MEMBER_ORDER, isInOrder ? '' : asStored.map(({ name }) => name).join('\0')],
    ];
    return [
      { name: '', fields: [...fields, ...cover.rest()] },
      ...entries.map((one) => partOf(data, one, look)),
    ];
  },
  rule: {
    name: 'zip',
    cost: BREAKS_CHECKSUMS,
    // A Java module may hold the hashes of other modules' whole files.
    mayEdit: (head) => textAt(head, 0, 2) !== 'JM',
    edit(data, setting) {
      const cover = new Cover(data);
      const { entries, comment } = readZip(data, cover);
      // Android signs all of a file's bytes, and keeps the signature between the entries or in the comment.
      expect(cover.gaps().every(({ length }) => length === 0) && !comment.includes('\0'));
      expect(!entries.some(({ name }) => SIGNATURES.includes(name)));
      // The check of a password may cover the time.
      expect(entries.every(({ flags }) => !(flags & IS_ENCRYPTED)) && !hasCompiledSources(entries));
      const edited = Buffer.from(data);
      for (const { times } of entries)
        for (const time of times) writeTime(edited, time, newTime(readTime(data, time), time, setting));
      return edited;
    },
  },
};
