// Tells whether the writer of a staging directory still runs.
import { closeSync, constants, fchmodSync, openSync, readFileSync, readlinkSync, writeSync } from 'node:fs';
import { orNothing } from '../base/errors.js';
import { readAllSync } from '../platform/descriptors.js';
import type { Folder } from '../platform/folder.js';
import { tryLock } from '../platform/lock.js';

export type WriterState = 'running' | 'dead' | 'unknown';

/** Process ids mean something only within one boot and one namespace. */
const realm = (): string | undefined =>
  orNothing(
    () =>
      `${readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim()}/${readlinkSync('/proc/self/ns/pid')}`,
  );

/** It tells a process from a later one with the same id. A zombie has none. */
function startTime(pid: string): string | undefined {
  const fields = orNothing(() => readFileSync(`/proc/${pid}/stat`, 'latin1'))
    ?.replace(/^.*\) /s, '')
    .split(' ');
  return fields?.[0] === 'Z' ? undefined : fields?.[19];
}

/** A lock reaches across containers, but the portable engine has none. So the process is named too. */
export function recordOwner(store: Folder, name: string, isLocked: boolean): void {
  const fd = openSync(store.at(`${name}/owner`), 'wx');
  try {
    orNothing(() => fchmodSync(fd, 0o644));
    writeSync(
      fd,
      `${isLocked ? 'locked' : 'unlocked'} ${realm()} ${process.pid} ${startTime('self')} ${process.geteuid?.()}\n`,
    );
  } finally {
    closeSync(fd);
  }
}

export function openTemporary(store: Folder, name: string): number | undefined {
  return orNothing(() =>
    openSync(store.at(name), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK),
  );
}

function readOwner(store: Folder, name: string): string[] {
  const fd = orNothing(() => store.openRegular(`${name}/owner`));
  store.forget();
  if (fd === undefined) return [];
  try {
    const data = Buffer.alloc(256);
    const text = data.toString('latin1', 0, readAllSync(fd, data, 0));
    return text.endsWith('\n') ? text.trim().split(' ') : [];
  } finally {
    closeSync(fd);
  }
}

export function writerState(store: Folder, name: string): WriterState {
  // The owner is read first: a writer records it only when it has its lock.
  const [lock, itsRealm, pid = '', start, uid] = readOwner(store, name);
  const fd = openTemporary(store, name);
  const ours = fd === undefined ? 'unknown' : tryLock(fd, 'exclusive');
  if (fd !== undefined) closeSync(fd);
  if (ours === 'busy') return 'running';
  if (ours === 'taken' && lock === 'locked') return 'dead';
  if (itsRealm === undefined || itsRealm !== realm() || !/^\d+$/.test(pid)) return 'unknown';
  if (startTime(pid) === start) return 'running';
  // /proc may hide another user's processes.
  return [0, Number(uid)].includes(process.geteuid?.() ?? NaN) ? 'dead' : 'unknown';
}
