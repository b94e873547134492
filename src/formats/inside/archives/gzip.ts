// gzip files. https://www.rfc-editor.org/rfc/rfc1952
import { crc32 } from 'node:zlib';
import type { RunOptions } from '../../../base/run.js';
import { headerLength } from '../../../system/compression/gzip.js';
import { leadingZeros } from '../../../system/compression/walk.js';
import {
  BREAKS_CHECKSUMS,
  COMPRESSION,
  expect,
  hasMagic,
  MAX_EDITED,
  OTHER_BYTES,
  PADDING,
  stampFor,
  textAt,
  type Aspect,
  type Field,
  type FileFormat,
} from '../format.js';
import { checkMembers } from '../look.js';
import { inflate } from './inflate.js';

const [FLAGS, MTIME] = [3, 4];
const [HAS_CRC, HAS_EXTRA, HAS_NAME, RESERVED] = [2, 4, 8, 0xe0];

const FIX = 'compress with gzip -n';
const TIME: Aspect = {
  id: 'gzip-time',
  what: 'the time in the gzip header',
  fix: FIX,
  isNoise: true,
  isTime: true,
};
const NAME: Aspect = { id: 'gzip-name', what: 'the name in the gzip header', fix: FIX, isNoise: true };

interface Member {
  start: number;
  header: Buffer;
}

const headerSum = (header: Buffer): number => crc32(header.subarray(0, -2)) & 0xffff;

/** Checks the members that follow each other, and gives them with where the last one ends. */
async function readMembers(
  data: Buffer,
  take: (plain: Buffer) => void,
  run: RunOptions,
): Promise<{ members: Member[]; end: number }> {
  const members = [];
  let at = 0;
  while (data[at] === 0x1f && data[at + 1] === 0x8b) {
    const header = data.subarray(at, at + (headerLength(data.subarray(at)) ?? 0));
    expect(header.length > 0 && !(header[FLAGS]! & RESERVED));
    expect(!(header[FLAGS]! & HAS_CRC) || header.readUInt16LE(header.length - 2) === headerSum(header));
    checkMembers(members.push({ start: at, header }));
    let [sum, size] = [0, 0];
    const count = (plain: Buffer): void => {
      if (plain.length > 0) sum = crc32(plain, sum);
      size += plain.length;
      take(plain);
    };
    at += header.length;
    at += await inflate(data.subarray(at), count, run);
    expect(data.readUInt32LE(at) === sum && data.readUInt32LE(at + 4) === size % 2 ** 32);
    at += 8;
  }
  return { members, end: at };
}

function fieldsOf({ header }: Member): Field[] {
  const flags = header[FLAGS]!;
  const name = flags & HAS_EXTRA ? 12 + header.readUInt16LE(10) : 10;
  const comment = flags & HAS_NAME ? header.indexOf(0, name) + 1 : name;
  const end = header.length - (flags & HAS_CRC);
  const others = textAt(header, 10, name - 10) + textAt(header, comment, end - comment);
  return [
    [TIME, header.readUInt32LE(MTIME)],
    [NAME, textAt(header, name, comment - name)],
    [COMPRESSION, `${flags & ~HAS_NAME} ${header[8]} ${header[9]}`],
    [OTHER_BYTES, others],
  ];
}

export const GZIP: FileFormat = {
  name: 'gzip',
  noun: 'gzip file',
  recognises: hasMagic('\x1f\x8b\x08'),
  async parts({ data, look }) {
    const chunks: Buffer[] = [];
    const keep = (plain: Buffer): void => {
      look.spend(plain.length);
      chunks.push(plain);
    };
    const { members, end } = await readMembers(data, keep, look.run);
    const streams = members.map(({ start, header }, index) =>
      data.subarray(start + header.length, members[index + 1]?.start ?? end),
    );
    const rest = end + leadingZeros(data.subarray(end));
    return [
      { name: '', fields: [[PADDING, rest - end]] },
      {
        name: '',
        fields: members.flatMap(fieldsOf),
        stored: streams.length === 1 ? streams[0] : Buffer.concat(streams),
        unpack: () => Buffer.concat(chunks.splice(0)),
      },
      // In an initramfs, another archive may follow.
      { name: '', fields: [], stored: data.subarray(rest) },
    ];
  },
  // A careful build writes no time at all, so even an old one is likely to be that of some input.
  foresee: ({ data, isNew, look }) =>
    isNew && ![0, look.build.fixedTime].includes(data.readUInt32LE(MTIME)) ? [{ aspect: TIME }] : [],
  rule: {
    name: 'gzip',
    cost: BREAKS_CHECKSUMS,
    mayEdit: (head) => head.length >= 8 && head.readUInt32LE(MTIME) !== 0,
    async edit(data, setting) {
      let size = 0;
      const count = ({ length }: Buffer): void => expect((size += length) <= MAX_EDITED);
      const { members, end } = await readMembers(data, count, setting.run);
      expect(end + leadingZeros(data.subarray(end)) === data.length);
      const edited = Buffer.from(data);
      for (const { start, header: old } of members) {
        const header = edited.subarray(start, start + old.length);
        header.writeUInt32LE(stampFor(header.readUInt32LE(MTIME), setting), MTIME);
        if (header[FLAGS]! & HAS_CRC) header.writeUInt16LE(headerSum(header), header.length - 2);
      }
      return edited;
    },
  },
};
