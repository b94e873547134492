// Small gzip, zip and ar files, written byte by byte. They hold nothing that depends on a compressor's version.
import { crc32 } from 'node:zlib';
import { bytes } from './inside.js';

/** Little-endian numbers. Each digit of `sizes` is the size of one. */
export const packed = (sizes, ...values) =>
  Buffer.concat(
    values.map((value, index) => {
      const field = Buffer.alloc(8);
      field.writeBigUInt64LE(BigInt(value));
      return field.subarray(0, Number(sizes[index]));
    }),
  );

export const joined = (...parts) => Buffer.concat(parts.map(bytes));

/** A deflate stream of one block that is not compressed. */
const deflated = (data) => joined(packed('122', 1, data.length, 0xffff - data.length), data);

/** With `isFull`, the header also has an extra field, a name, a comment and its own checksum. */
export function gzipOf(data, mtime = 0, isFull = false) {
  const start = joined('\x1f\x8b', packed('11411', 8, isFull ? 30 : 0, mtime, 0, 3));
  const full = joined(start, '\x04\0AB\0\0name\0note\0');
  const header = isFull ? joined(full, packed('2', crc32(full) & 0xffff)) : start;
  return joined(header, deflated(data), packed('44', crc32(bytes(data)), data.length));
}

/** `time` is in MS-DOS's form. A streamed entry has its checksum and sizes after its data. */
export function zipOf(entries, { time = 0x576eb1aa, is64 = false, comment = '', gap = '' } = {}) {
  const [locals, centrals] = [[], []];
  let start = 0;
  for (const { name, data = '', method = 0, isStreamed = false, extra = '', mode = 0o100644 } of entries) {
    const stored = method === 8 ? deflated(data) : data;
    const sums = packed('444', crc32(bytes(data)), stored.length, data.length);
    const wide = is64 ? packed('2288', 1, 16, data.length, stored.length) : '';
    const stated = is64 ? joined(sums.subarray(0, 4), '\xff'.repeat(8)) : sums;
    const common = packed('2224', is64 ? 45 : 20, isStreamed ? 8 : 0, method, time);
    const lengths = packed('22', name.length, extra.length + wide.length);
    const local = joined(
      'PK\x03\x04',
      common,
      isStreamed ? Buffer.alloc(12) : stated,
      lengths,
      name,
      wide,
      extra,
    );
    const rest = packed('22244', 0, 0, 0, mode * 2 ** 16, start);
    centrals.push(joined('PK\x01\x02\x1e\x03', common, stated, lengths, rest, name, wide, extra));
    locals.push(joined(local, stored, isStreamed ? joined('PK\x07\x08', sums) : ''));
    start += locals.at(-1).length;
  }
  const [body, directory] = [joined(Buffer.concat(locals), gap), Buffer.concat(centrals)];
  const numbers = [entries.length, entries.length, directory.length, body.length];
  const end64 = joined(
    joined('PK\x06\x06', packed('82288888', 44, 45, 45, 0, ...numbers)),
    joined('PK\x06\x07', packed('484', 0, body.length + directory.length, 1)),
  );
  const end = joined('PK\x05\x06', packed('422442', 0, ...numbers, comment.length), comment);
  return joined(body, directory, is64 ? end64 : '', end);
}

/** The extra fields of Info-ZIP and of NTFS, with that mtime. */
export const zipTimes = (seconds) =>
  joined(
    packed('2214', 0x5455, 5, 1, seconds),
    packed('22422888', 10, 32, 0, 1, 24, ...Array(3).fill(BigInt(seconds + 11_644_473_600) * 10_000_000n)),
  );

/** A member is a name as the header has it, and its data. */
export function arOf(members, { mtime = 0, uid = 0 } = {}) {
  const blocks = members.map(([name, data]) => {
    const fields = name === '//' ? ['', '', '', ''] : [mtime, uid, uid, 644];
    const header = [name, ...fields, data.length].map((field, index) =>
      String(field).padEnd([16, 12, 6, 6, 8, 10][index]),
    );
    return joined(...header, '`\n', data, '\n'.repeat(data.length % 2));
  });
  return joined('!<arch>\n', Buffer.concat(blocks));
}
