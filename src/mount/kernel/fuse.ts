// Mounts a FUSE filesystem: by itself as root or in a user namespace, and else through fusermount3.
import { closeSync, openSync, readFileSync } from 'node:fs';
import { toBytes } from '../../base/bytes.js';
import { describeErrno } from '../../base/errno.js';
import { errnoOf, orNothing } from '../../base/errors.js';
import { systemCall } from '../../system/process/addon.js';
import { howItFailed, runProgram } from '../../system/process/programs.js';
import { mountError } from './errors.js';
import { FLAGS, type GenericOptions } from './options.js';

export const DETACH = 2;
const NAME = 'composefs';

export const isInUserNamespace = (): boolean =>
  !/^\s*0\s+0\s+4294967295/.test(
    orNothing(() => readFileSync('/proc/self/uid_map', 'latin1')) ?? '0 0 4294967295',
  );

function openDevice(): number {
  try {
    return openSync('/dev/fuse', 'r+');
  } catch (error) {
    const errno = errnoOf(error);
    const advice =
      errno === 'EACCES'
        ? 'it usually has mode 0666'
        : 'try "modprobe fuse", or give the container "--device /dev/fuse"';
    throw mountError(`cannot open /dev/fuse: ${describeErrno(errno)}; ${advice}`, errno);
  }
}

/** Mounts with mount(2). `target` is bytes. Gives the descriptor to serve. */
export function mountDirectly(target: string, flags: number, options: readonly string[]): number {
  const fd = openDevice();
  try {
    const all = [
      `fd=${fd}`,
      'rootmode=40000',
      `user_id=${process.geteuid!()}`,
      `group_id=${process.getegid!()}`,
      ...options,
    ];
    systemCall('mount', NAME, target, `fuse.${NAME}`, flags | FLAGS.ro, all.join(','));
    return fd;
  } catch (error) {
    closeSync(fd);
    throw mountError(`cannot mount through FUSE: ${describeErrno(errnoOf(error))}`, errnoOf(error));
  }
}

async function fusermount(
  words: string[],
  more: { stdin?: number; env?: Record<string, string> } = {},
): Promise<void> {
  const result = await runProgram('fusermount3', words, more);
  if (!result.ran)
    throw mountError(
      'without root, a FUSE mount needs fusermount3, from the package fuse3, or a user namespace, as in "unshare -Urm"',
    );
  if (!result.ok) throw mountError(howItFailed('fusermount3', result));
}

const refusal = (option: string, reason: string): Error =>
  mountError(`cannot apply the mount option "${option}": ${reason}`);

async function mountThroughHelper(
  target: string,
  { flags, cleared }: GenericOptions,
  options: readonly string[],
): Promise<number> {
  // fusermount3 would only warn of these, and mount without them.
  for (const name of ['suid', 'dev'] as const)
    if (cleared & FLAGS[`no${name}`]) throw refusal(name, 'fusermount3 allows it only to root');
  const pair = systemCall('socketPair');
  const [ours, theirs] = [pair % 2 ** 26, Math.floor(pair / 2 ** 26)];
  try {
    // fusermount3 refuses what it does not know, which depends on its version. relatime is the default.
    const wanted = (flags | FLAGS.ro) & ~FLAGS.relatime;
    const named = Object.entries(FLAGS).flatMap(([name, flag]) => (wanted & flag ? name : []));
    const all = [`fsname=${NAME}`, `subtype=${NAME}`, ...named, ...options];
    // fusermount3 sends the device's descriptor over the socket that this variable names.
    await fusermount(['-o', all.join(','), '--', target], { stdin: theirs, env: { _FUSE_COMMFD: '0' } });
    return systemCall('receiveDescriptor', ours);
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}

/** Mounts directly if that is allowed, or else through fusermount3. Each generic option is applied, or the mount fails. */
export async function mountFuse(
  target: string,
  generic: GenericOptions,
  options: readonly string[],
): Promise<{ fd: number; unmount(): Promise<unknown> | number }> {
  if (generic.cleared & FLAGS.nodev && isInUserNamespace())
    throw refusal('dev', 'the kernel opens no device on a mount made in a user namespace');
  try {
    return {
      fd: mountDirectly(toBytes(target), generic.flags, options),
      unmount: () => systemCall('unmount', toBytes(target), DETACH),
    };
  } catch (error) {
    if ((error as { details?: { errno?: string } }).details?.errno !== 'EPERM') throw error;
    return {
      fd: await mountThroughHelper(target, generic, options),
      unmount: () => fusermount(['-uz', '--', target]),
    };
  }
}
