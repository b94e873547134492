// The files that debootstrap and its kin copy from the machine that builds, and that differ on the next one.
import { readFileSync } from 'node:fs';
import { orNothing } from '../../base/errors.js';
import type { Aspect, OpenFile } from '../../formats/inside/format.js';
import type { Remedy } from './side.js';

const COPIED_PATHS = ['/etc/hostname', '/etc/resolv.conf'];

export const COPIED: Aspect = {
  id: 'copied-from-builder',
  what: "the builder's own settings",
  fix: 'write the file yourself, or leave that to each machine',
};

/** The flag that empties the file, if it is the same as this machine's. Any other may have been written on purpose. */
export function remedyIfCopied({ path, data }: OpenFile): Remedy | undefined {
  const isCopied = COPIED_PATHS.includes(path) && orNothing(() => readFileSync(path))?.equals(data) === true;
  return isCopied && data.length > 0 ? { option: `--empty-path=${path}` } : undefined;
}
