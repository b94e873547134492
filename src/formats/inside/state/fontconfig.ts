// fontconfig's caches. Each lists one directory of fonts, and is valid while that has the mtime in its header.
import { components } from '../../../base/bytes.js';
import { low32 } from '../../../base/time.js';
import { hashOf, without } from '../cover.js';
import {
  CONTENTS,
  expect,
  textAt,
  type Aspect,
  type FileFormat,
  type Neighbour,
  type Outcome,
  type RuleSetting,
} from '../format.js';
import { MAX_NAME } from '../look.js';

const MAGIC = 0xfc02fc04;
const MAX_MOUNT_DEPTH = 16;

const TIME: Aspect = {
  id: 'fontconfig-time',
  what: "the font directory's mtime",
  fix: "clamp the font directories' mtimes before fc-cache runs",
  isNoise: true,
  isTime: true,
};

interface Header {
  directory: string;
  seconds: number;
  nanoseconds: number;
  /** Where the seconds and the nanoseconds lie. The header ends with them. */
  secondsAt: number;
  nanosecondsAt: number;
  isLittle: boolean;
}

/** The header is a C structure, so its form is that of the machine. The directory's name comes right after it. */
function readHeader(data: Buffer): Header {
  const isLittle = data.readUInt32LE(0) === MAGIC;
  const number = (at: number, size: number): number =>
    size === 4
      ? data[isLittle ? 'readUInt32LE' : 'readUInt32BE'](at)
      : Number(data[isLittle ? 'readBigUInt64LE' : 'readBigUInt64BE'](at));
  const [word, secondsAt, nanosecondsAt] =
    number(12, 4) === 40 && number(8, 4) > 0 ? [4, 28, 32] : [8, 48, 56];
  const [version, name] = [number(4, 4), nanosecondsAt + 8];
  expect(version >= 7 && version <= 9 && number(8, word) === data.length && number(8 + word, word) === name);
  const directory = textAt(data, name, data.subarray(name, name + MAX_NAME).indexOf(0));
  expect(directory.startsWith('/'));
  const [seconds, nanoseconds] = [number(secondsAt, 4), number(nanosecondsAt, 8)];
  return { directory, seconds, nanoseconds, secondsAt, nanosecondsAt, isLittle };
}

/** The directory in the tree. A tree that is mounted below the root has it under the end of its path. */
function fontsIn(directory: string, { neighbour }: RuleSetting): Neighbour | undefined {
  const names = components(directory);
  for (let first = 0; first < Math.min(names.length, MAX_MOUNT_DEPTH); first++) {
    const fonts = neighbour(`/${names.slice(first).join('/')}`);
    if (fonts) return fonts;
  }
  return undefined;
}

/** A stale cache is left out, because fontconfig takes any cache for a directory whose mtime is 0. */
function edit(data: Buffer, setting: RuleSetting): Outcome {
  const { directory, seconds, nanoseconds, secondsAt, nanosecondsAt, isLittle } = readHeader(data);
  const [fonts, own] = [fontsIn(directory, setting), setting.neighbour(setting.path)];
  if (fonts) {
    const { before, after } = fonts;
    // An archive may have dropped the nanoseconds.
    const isValid =
      before.seconds === 0n || (seconds === low32(before) && [0, nanoseconds].includes(before.nanoseconds));
    // With SOURCE_DATE_EPOCH, fc-cache writes the time to which the directory is going to be clamped.
    const isForImage = seconds === low32(after) && nanoseconds === 0 && own!.before.seconds >= before.seconds;
    if (!isValid && !isForImage) return 'left-out';
  } else if (!own || own.after.seconds === own.before.seconds) return undefined;
  // Of fonts that are not in the tree, nothing is known. Their time follows the option if the cache's own does.
  const time = fonts?.after ?? { seconds: BigInt(setting.timeFor(seconds)), nanoseconds: 0 };
  const edited = Buffer.from(data);
  edited[isLittle ? 'writeUInt32LE' : 'writeUInt32BE'](low32(time), secondsAt);
  edited[isLittle ? 'writeBigUInt64LE' : 'writeBigUInt64BE'](BigInt(time.nanoseconds), nanosecondsAt);
  return edited;
}

export const FONTCONFIG: FileFormat = {
  name: 'fontconfig',
  noun: 'font cache',
  recognises: ({ head }) =>
    head.length >= 40 && (head.readUInt32LE(0) === MAGIC || head.readUInt32BE(0) === MAGIC),
  parts({ data }) {
    const { seconds, nanoseconds, secondsAt, nanosecondsAt } = readHeader(data);
    const header = without(data.subarray(0, nanosecondsAt), [secondsAt, 4]);
    const fields: [Aspect, string | number][] = [
      [TIME, seconds],
      [TIME, `${nanoseconds} ns`],
      [CONTENTS, header + hashOf(data.subarray(nanosecondsAt + 8))],
    ];
    return [{ name: '', fields }];
  },
  rule: { name: 'fontconfig', edit, wasStale: (outcome) => outcome === 'left-out' },
};
