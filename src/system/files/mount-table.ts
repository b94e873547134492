// The kernel's table of mounts, as proc_pid_mountinfo(5) describes it.
import { readFileSync } from 'node:fs';
import { toBytes, type Bytes } from '../../base/bytes.js';
import { orNothing } from '../../base/errors.js';
import { unescapeOctal } from '../../base/escape.js';

export interface MountEntry {
  id: string;
  /** `MAJOR:MINOR`. Every bind mount and copy of a filesystem has the same. */
  device: string;
  point: Bytes;
  type: string;
  /** What was mounted, such as the path of a disk. */
  source: Bytes;
  /** Whether the filesystem itself is read-only, and not only this mount of it. */
  isReadOnly: boolean;
  /** An overlay's lower and data-only layers, by the paths that it was mounted with. */
  layers: Bytes[];
}

/** The layers in the end of a line, which has the filesystem's type, source and options after a lone dash. */
function layersIn(rest: string): Bytes[] {
  const options = / - overlay [^ ]* ([^ ]+)$/.exec(rest)?.[1]?.split(',') ?? [];
  return options.flatMap((option) => {
    const [, key, value] = /^(lowerdir\+?|datadir\+)=(.*)/s.exec(option) ?? [];
    return key === undefined ? [] : (key === 'lowerdir' ? value!.split(/:+/) : [value!]).map(unescapeOctal);
  });
}

/** The mounts that a process sees, oldest first. It asks nothing of the filesystems, which may be ours. */
export function mountsOf(process: string): MountEntry[] {
  const table = orNothing(() => readFileSync(`/proc/${process}/mountinfo`, 'latin1')) ?? '';
  const lines = table.matchAll(/(?<=^|\n)(\d+) \d+ (\S+) [^ ]+ ([^ ]+)([^\n]*)/g);
  return Array.from(lines, ([, id, device, point, rest]) => {
    const [, type = '', source = '', access] = / - (\S+) ([^ ]*) (r[ow])/.exec(rest!) ?? [];
    return {
      id: id!,
      device: device!,
      point: unescapeOctal(point!),
      type,
      source: unescapeOctal(source),
      isReadOnly: access !== 'rw',
      layers: layersIn(rest!),
    };
  });
}

/** The topmost mount at a real path. */
export const mountAt = (path: string): MountEntry | undefined =>
  mountsOf('self').findLast(({ point }) => point === toBytes(path));
