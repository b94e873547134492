// The mount options that every filesystem takes.
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';

/** The kernel's MS_ flags. */
export const FLAGS = {
  ro: 1,
  nosuid: 2,
  nodev: 4,
  noexec: 8,
  sync: 16,
  mand: 64,
  dirsync: 128,
  nosymfollow: 256,
  noatime: 1024,
  nodiratime: 2048,
  silent: 1 << 15,
  relatime: 1 << 21,
  iversion: 1 << 23,
  strictatime: 1 << 24,
  lazytime: 1 << 25,
};
const OPPOSITES: Record<string, string> = { rw: 'ro', async: 'sync', loud: 'silent' };

/** These speak to mount(8) or to systemd. */
const FOR_USER_SPACE =
  /^(defaults|auto|noauto|nofail|_netdev|nouser|loop|(user|users|owner|group|comment|uhelper|helper)(=.*)?|[xX]-.*)$/s;
const SELINUX = /^(context|fscontext|defcontext|rootcontext)=(.*)$/s;

export interface GenericOptions {
  flags: number;
  /** The flags that were turned off by name, as by `suid`. */
  cleared: number;
  /** Labels, without their quotes. */
  selinux: [key: string, value: string][];
  unknown: string[];
}

/** The options that mount(8) knows for every filesystem. A later one overrides an earlier one. */
export function parseGenericOptions(options: readonly string[]): GenericOptions {
  const result: GenericOptions = { flags: 0, cleared: 0, selinux: [], unknown: [] };
  const flag = (name: string | undefined): number | undefined =>
    name !== undefined && Object.hasOwn(FLAGS, name) ? FLAGS[name as keyof typeof FLAGS] : undefined;
  for (const option of options) {
    const cleared = flag(`no${option}`) ?? flag(/^no(.*)/.exec(option)?.[1]) ?? flag(OPPOSITES[option]);
    const [, key, label] = SELINUX.exec(option) ?? [];
    if (flag(option)) result.flags |= flag(option)!;
    else if (cleared) result.flags &= ~cleared;
    else if (key) result.selinux.push([key, label!.replace(/^"(.*)"$/s, '$1')]);
    else if (!FOR_USER_SPACE.test(option)) result.unknown.push(option);
    result.cleared = (result.cleared | (cleared ?? 0)) & ~result.flags;
  }
  return result;
}

export const unknownOption = (option: string): Error =>
  invalidOption(`unknown mount option "${showText(option)}"`);
