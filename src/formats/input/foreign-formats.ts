// The table of formats that cfs does not read: how each is recognised, and the command that turns it into a source.
import { lstatSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { ComposefsError, orNothing, type ErrorCode } from '../../base/errors.js';
import { shellWord } from '../../base/escape.js';
import { COMPRESSIONS, type Compression } from '../../system/compression/formats.js';
import { isErofs } from '../erofs/read/superblock.js';
import { largestPartition, SECTOR } from './partitions.js';

/** How much of a file's start tells its format. The superblock of btrfs lies furthest in. */
export const FOREIGN_HEAD = 68 << 10;

interface NextStep {
  /** What the name of its result ends in. */
  suffix: string;
  /** Both paths are words for a shell, and the result's is new. A command only reads `file`. */
  command: (file: string, result: string, head: Buffer) => string;
  /** Only root can mount, or give files their owners. */
  needsRoot?: boolean;
  /** What the result is, if it is not all the files. */
  holds?: string;
}

interface ForeignFormat extends NextStep {
  noun: string;
  matches: (head: Buffer) => boolean;
  code?: ErrorCode;
}

const has = (head: Buffer, at: number, ...magics: string[]): boolean =>
  magics.some((magic) => head.toString('latin1', at, at + magic.length) === magic);

const BY_BSDTAR: NextStep = {
  suffix: 'tar',
  // Names and times would otherwise depend on the user's locale and time zone.
  command: (file, tar) => `env LC_ALL=C.UTF-8 TZ=UTC0 bsdtar --format=pax -cf ${tar} @${file}`,
};

/** For a filesystem whose own tools lose xattrs, devices or owners when they unpack it. */
const byMount = (type: string, options = ''): NextStep => ({
  suffix: 'mnt',
  needsRoot: true,
  command: (file, mnt) => `mkdir ${mnt} && mount -t ${type} -o ro,nosuid,nodev${options} ${file} ${mnt}`,
});

/** `format` is qemu-img's name for it. */
const virtualDisk = (name: string, format: string, at: number, magic: string): ForeignFormat => ({
  noun: `a ${name} disk image`,
  matches: (head) => has(head, at, magic),
  suffix: 'raw',
  holds: 'the raw disk',
  command: (file, raw) => `qemu-img convert -f ${format} -O raw ${file} ${raw}`,
});

/** The first that matches counts. An ISO image that boots from a stick has a partition table too. */
const FORMATS: ForeignFormat[] = [
  {
    noun: 'a squashfs filesystem',
    matches: (head) => has(head, 0, 'hsqs'),
    suffix: 'tree',
    needsRoot: true,
    command: (file, tree) => `unsquashfs -d ${tree} ${file}`,
  },
  {
    noun: 'a Debian package (.deb)',
    matches: (head) => has(head, 0, '!<arch>\ndebian-binary'),
    suffix: 'tar',
    command: (file, tar) => `dpkg-deb --fsys-tarfile ${file} >${tar}`,
  },
  {
    noun: 'an RPM package (.rpm)',
    matches: (head) => has(head, 0, '\xed\xab\xee\xdb'),
    suffix: 'cpio',
    command: (file, cpio) => `rpm2cpio ${file} >${cpio}`,
  },
  virtualDisk('qcow2', 'qcow2', 0, 'QFI\xfb'),
  virtualDisk('VMDK', 'vmdk', 0, 'KDMV'),
  virtualDisk('VHDX', 'vhdx', 0, 'vhdxfile'),
  virtualDisk('VHD', 'vpc', 0, 'conectix'),
  virtualDisk('VDI', 'vdi', 64, '\x7f\x10\xda\xbe'),
  { noun: 'a zip archive', matches: (head) => has(head, 0, 'PK\x03\x04'), ...BY_BSDTAR },
  { noun: 'a cpio archive in the old format odc', matches: (head) => has(head, 0, '070707'), ...BY_BSDTAR },
  { noun: 'an ISO 9660 image', matches: (head) => has(head, 32769, 'CD001\x01'), ...BY_BSDTAR },
  {
    noun: 'a cramfs filesystem',
    matches: (head) =>
      [16, 528].some((at) => has(head, at, 'Compressed ROMFS') && has(head, at - 16, 'E=\xcd(', '(\xcd=E')),
    suffix: 'tree',
    needsRoot: true,
    // cramfs has no times, and the program leaves the present one on some files.
    command: (file, tree) =>
      `fsck.cramfs --extract=${tree} ${file} && find ${tree} -exec touch -h -d @0 {} +`,
  },
  {
    noun: 'a plain EROFS image, without the composefs header',
    matches: isErofs,
    code: 'INVALID_IMAGE',
    ...byMount('erofs'),
  },
  {
    noun: 'an ext2, ext3 or ext4 filesystem',
    // The magic is short, so the high bytes of the block size's logarithm must be right too.
    matches: (head) => has(head, 1080, 'S\xef') && has(head, 1049, '\0\0\0'),
    ...byMount('ext4', ',noload'),
  },
  {
    noun: 'a btrfs filesystem',
    matches: (head) => has(head, 65600, '_BHRfS_M'),
    ...byMount('btrfs', ',rescue=nologreplay'),
  },
  {
    noun: 'an XFS filesystem',
    matches: (head) => has(head, 0, 'XFSB'),
    ...byMount('xfs', ',norecovery,nouuid'),
  },
  {
    noun: 'a raw disk image',
    matches: (head) => largestPartition(head) !== undefined,
    suffix: 'part',
    holds: 'its largest partition',
    command(file, part, head) {
      const { start, length } = largestPartition(head)!;
      return `dd if=${file} of=${part} bs=1M skip=${start * SECTOR} count=${length * SECTOR} iflag=skip_bytes,count_bytes conv=sparse,excl`;
    },
  },
  {
    noun: 'a cpio archive in the old binary format',
    matches: (head) => has(head, 0, '\xc7q', 'q\xc7'),
    ...BY_BSDTAR,
  },
];

export const foreignFormatOf = (head: Buffer): ForeignFormat | undefined =>
  FORMATS.find(({ matches }) => matches(head));

/** A name in the working directory that nothing has yet, so that a command overwrites nothing. */
function newName(path: string, suffix: string): string {
  const stem =
    basename(path)
      .replace(/^\W+|[^\w.-]/g, '')
      .slice(0, 100) || 'source';
  for (let number = 1; ; number++) {
    const name = `${stem}${number > 1 ? `.${number}` : ''}.${suffix}`;
    if (!orNothing(() => lstatSync(name))) return name;
  }
}

function adviceFor(step: NextStep, head: Buffer, path: string, compression: Compression | undefined): string {
  // Some programs read a leading "-" or "@", or a colon, as more than a path.
  let file = shellWord(/^[-@]|^[^/]*:/.test(path) ? `./${path}` : path);
  const commands = [];
  if (compression) {
    const plain = newName(path, 'plain');
    commands.push(`${COMPRESSIONS[compression].command.join(' ')} <${file} >${plain}`);
    file = plain;
  }
  const result = newName(path, step.suffix);
  commands.push(step.command(file, result, head));
  return `to get ${step.holds ?? 'its files'} as the source ${result}, run${step.needsRoot ? ' as root' : ''}: ${commands.join(' && ')}`;
}

/** Throws if the plain bytes start as one of the formats does. `path` is where they came from, if from a path. */
export function refuseForeignFormat(
  head: Buffer,
  path: string | undefined,
  compression?: Compression,
  code?: ErrorCode,
): void {
  const format = foreignFormatOf(head);
  if (!format) return;
  const stats =
    path === undefined || /^(-$|\/dev\/(stdin$|fd\/))/.test(path)
      ? undefined
      : orNothing(() => statSync(path));
  const advice =
    stats?.isFile() || stats?.isBlockDevice()
      ? adviceFor(format, head, path!, compression)
      : 'save it as a file and name that, to be told how to convert it';
  throw new ComposefsError(
    code ?? format.code ?? 'UNSUPPORTED',
    `it is ${format.noun}${compression ? `, compressed with ${compression}` : ''}, which cfs does not read; ${advice}`,
  );
}
