// A walk over one stream of each compression. The programs cannot say where a stream ends, and in an initramfs
// something else may follow it.
import type { Walk } from './walk.js';

const paddingTo4 = (length: number): number => (4 - (length % 4)) % 4;

/** The length of an LZMA2 chunk with its header. Its first byte says if it is stored, or has new properties. */
function lzma2Chunk(head: Buffer): number {
  const control = head[0]!;
  if (control < 0x80) return control > 2 ? Infinity : 3 + head.readUInt16BE(1) + 1;
  return (control < 0xc0 ? 5 : 6) + head.readUInt16BE(3) + 1;
}

/** A number of xz has seven bits in each byte. The high bit says that more follow. */
function xzNumber(head: Buffer): { value: number; length: number } {
  let [value, length] = [0, 0];
  do value += (head[length]! & 0x7f) * 128 ** length;
  while (head[length++]! & 0x80 && length < 9);
  return { value, length };
}

/** https://tukaani.org/xz/xz-file-format.txt */
export function* xzStream(start: Buffer): Walk {
  const [HEADER, CRC, FOOTER] = [12, 4, 12];
  const checkType = start[7]! & 15;
  const checkSize = checkType === 0 ? 0 : 4 << Math.floor((checkType - 1) / 3);
  let head = yield HEADER;
  // A block starts with the size of its header, and the index with a zero.
  while (head[0] !== 0) {
    head = yield 4 * (head[0]! + 1);
    let size = 1;
    while (head[0] !== 0) {
      size += lzma2Chunk(head);
      head = yield lzma2Chunk(head);
    }
    head = yield 1 + paddingTo4(size) + checkSize;
  }
  const records = xzNumber(head.subarray(1));
  let size = 1 + records.length;
  head = yield size;
  for (let left = 2 * records.value; left > 0; left--) {
    const { length } = xzNumber(head);
    size += length;
    head = yield length;
  }
  yield paddingTo4(size) + CRC + FOOTER;
}

/** bzip2 states no lengths. It ends with a magic of 48 bits, which may start at any bit, and a checksum of 32. */
export function* bzip2Stream(start: Buffer): Walk {
  for (let head = start; ;) {
    const end = head.length - 7;
    for (let at = 0; at < end; at++) {
      const bits = head.readInt32BE(at);
      for (let shift = 0; shift < 8; shift++) {
        if ((bits << shift) >>> 8 !== 0x177245 || (head.readInt32BE(at + 3) << shift) >>> 8 !== 0x385090)
          continue;
        yield at + Math.ceil((shift + 48 + 32) / 8);
        return;
      }
    }
    head = yield end;
  }
}

/** The legacy format, which Linux uses, has no end mark. It ends where a block's size is 0 or cannot be one. */
function* lz4Legacy(): Walk {
  const LARGEST_BLOCK = 8_421_520;
  let size = (yield 4).readUInt32LE();
  while (size > 0 && size <= LARGEST_BLOCK) size = (yield 4 + size).readUInt32LE();
}

/** https://github.com/lz4/lz4/blob/dev/doc/lz4_Frame_format.md */
export function* lz4Stream(start: Buffer): Walk {
  if (start[0] === 0x02) return yield* lz4Legacy();
  const ifFlag = (flag: number, bytes: number): number => (start[4]! & flag ? bytes : 0);
  const [contentSize, dictionary] = [ifFlag(0x08, 8), ifFlag(0x01, 4)];
  const [blockChecksum, contentChecksum] = [ifFlag(0x10, 4), ifFlag(0x04, 4)];
  let size = (yield 7 + contentSize + dictionary).readUInt32LE();
  // The highest bit marks a block that is not compressed.
  while (size !== 0) size = (yield 4 + (size & 0x7fffffff) + blockChecksum).readUInt32LE();
  yield 4 + contentChecksum;
}

/** A member of lzip ends with its own length, in eight bytes. */
export function* lzipMember(start: Buffer): Walk {
  for (let head = start, passed = 0; ;) {
    const end = head.length - 7;
    for (let at = 0; at < end; at++) {
      if (head.readUInt32LE(at) + 2 ** 32 * head.readUInt32LE(at + 4) !== passed + at + 8) continue;
      yield at + 8;
      return;
    }
    passed += end;
    head = yield end;
  }
}

/** Each block of lzop has its plain size, its packed size, and the checksums that the header's flags ask for. */
export function* lzopStream(start: Buffer): Walk {
  const [VERSION_AT, FLAGS_AT, NAME_AT] = [9, 17, 33];
  const [EXTRA_FIELD, FILTER] = [0x40, 0x800];
  const ifFlag = (flag: number): number => (start.readUInt32BE(FLAGS_AT) & flag ? 4 : 0);
  // An older header, or one with an extra field, has another layout.
  if (start.readUInt16BE(VERSION_AT) < 0x940 || ifFlag(EXTRA_FIELD)) yield Infinity;
  const [plainChecksums, packedChecksums] = [ifFlag(0x01) + ifFlag(0x100), ifFlag(0x02) + ifFlag(0x200)];
  const nameAt = NAME_AT + ifFlag(FILTER);
  let head = yield nameAt + 1 + start[nameAt]! + 4;
  while (head.readUInt32BE() !== 0) {
    const packed = head.readUInt32BE(4);
    head = yield 8 + plainChecksums + (packed < head.readUInt32BE() ? packedChecksums : 0) + packed;
  }
  yield 4;
}
