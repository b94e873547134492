// The text of `cfs ls -l`.
import type { Entry } from '../../formats/tree/entry.js';
import { table } from '../terminal/format.js';

const TYPE_LETTERS = {
  file: '-',
  directory: 'd',
  symlink: 'l',
  'character-device': 'c',
  'block-device': 'b',
  fifo: 'p',
  socket: 's',
};

function modeText({ type, mode }: Entry): string {
  const triple = (shift: number, special: number, letters: string): string => {
    const bits = mode >> shift;
    return (bits & 4 ? 'r' : '-') + (bits & 2 ? 'w' : '-') + (mode & special ? letters : '-x')[bits & 1]!;
  };
  return TYPE_LETTERS[type] + triple(6, 0o4000, 'Ss') + triple(3, 0o2000, 'Ss') + triple(0, 0o1000, 'Tt');
}

/** The mtime in UTC, so that a listing is the same everywhere. */
function timeText({ mtime }: Entry): string {
  const date = new Date(Math.floor(Number(mtime)) * 1000);
  return Number.isNaN(date.getTime()) ? `@${mtime}` : date.toISOString().replace(/\.\d+Z$/, 'Z');
}

export function longListing(entries: readonly Entry[]): string[] {
  const row = (entry: Entry): string[] => {
    const { nlink, uid, gid, size, device, path, target } = entry;
    const amount = device ? `${device.major}, ${device.minor}` : size;
    return [
      modeText(entry),
      nlink,
      uid,
      gid,
      amount,
      timeText(entry),
      target === undefined ? path : `${path} -> ${target}`,
    ].map(String);
  };
  return table(entries.map(row), [1, 2, 3, 4]);
}
