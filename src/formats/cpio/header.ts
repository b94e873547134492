// The header of a cpio archive in the format newc, and in crc, which adds a checksum.
// See https://docs.kernel.org/driver-api/early-userspace/buffer-format.html.
import { roundUp } from '../../base/bytes.js';
import { leadingZeros, type Walk } from '../../system/compression/walk.js';

/** A magic of six digits, and thirteen numbers of eight hex digits. The name and the data follow. */
export const CPIO_HEADER = 110;
/** An entry's data, and the next header, start at a multiple of this. */
export const ALIGNMENT = 4;

export interface CpioHeader {
  inode: number;
  mode: number;
  uid: number;
  gid: number;
  nlink: number;
  mtime: number;
  size: number;
  /** The device that held the file. With `inode`, it tells which names are one file. */
  diskMajor: number;
  diskMinor: number;
  /** The device that the entry stands for. */
  major: number;
  minor: number;
  /** It counts a final NUL. */
  nameSize: number;
  /** The sum of the data's bytes. Undefined in the format newc. */
  checksum: number | undefined;
}

const DIGITS = Float64Array.from({ length: 256 }, (_, byte) => parseInt(String.fromCharCode(byte), 16));

export const hasCpioMagic = (data: Buffer, at = 0): boolean =>
  /^07070[12]/.test(data.toString('latin1', at, at + 6));

/** Whether the bytes start with a header, perhaps after zeros. */
export const startsLikeCpio = (head: Buffer): boolean => hasCpioMagic(head, leadingZeros(head));

/** Undefined if the bytes at `start` are no header. */
export function parseHeader(data: Buffer, start = 0): CpioHeader | undefined {
  let at = start + 6;
  let isSound = hasCpioMagic(data, start);
  const next = (): number => {
    let value = 0;
    for (const end = at + 8; at < end; at++) value = 16 * value + DIGITS[data[at]!]!;
    if (Number.isNaN(value)) isSound = false;
    return value;
  };
  const header = {
    inode: next(),
    mode: next(),
    uid: next(),
    gid: next(),
    nlink: next(),
    mtime: next(),
    size: next(),
    diskMajor: next(),
    diskMinor: next(),
    major: next(),
    minor: next(),
    nameSize: next(),
    checksum: data[start + 5] === 0x32 ? next() : undefined,
  };
  return isSound ? header : undefined;
}

/** From the start of a header to that of its data. */
export const dataOffset = ({ nameSize }: CpioHeader): number => roundUp(CPIO_HEADER + nameSize, ALIGNMENT);

/** Passes entries, and the zeros between them, up to the first thing that is neither. */
export function* cpioEntries(): Walk {
  for (let head = yield 0; ;) {
    const header = parseHeader(head);
    const length = header ? dataOffset(header) + roundUp(header.size, ALIGNMENT) : leadingZeros(head);
    if (length === 0) return;
    head = yield length;
  }
}
