// Tells what a path may do, or lets others do, that it did not before.
import { show } from '../../base/escape.js';
import { describeCapabilities, grantsMore } from '../../formats/tree/capabilities.js';
import { CAPABILITY, isDevice, SYMLINK, typeName, typeOf, xattrValue } from '../../formats/tree/metadata.js';
import type { Row } from '../../formats/tree/row.js';
import { describeDevice, describeMode, describeOwner } from './fields.js';
import { PRIVILEGES, type Gain, type Privilege } from './types.js';

const [SETUID, SETGID, STICKY, RUN, OTHERS_WRITE] = [0o4000, 0o2000, 0o1000, 0o111, 0o002];

/** Each says what `now` has gained, if anything. `old` is the same path before, if it had the same type. */
const GAINS: Record<Gain, (now: Row, old: Row | undefined) => string | boolean> = {
  setuid: (now, old) => gainsId(SETUID, 'uid', now, old),
  setgid: (now, old) => gainsId(SETGID, 'gid', now, old),
  capabilities(now, old) {
    const [value, before] = [now, old].map((row) => row && xattrValue(row.xattrs, CAPABILITY));
    if (value === undefined) return false;
    return (
      (grantsMore(value, before) || (old !== undefined && hasMoreUsers(now, old, RUN))) &&
      describeCapabilities(value)
    );
  },
  devices: (now, old) =>
    isDevice(now) && (old?.rdev !== now.rdev || hasMoreUsers(now, old, 0o666)) && describeDevice(now),
  // Without the sticky bit, all users may also remove each other's files.
  'world-writable': (now, old) =>
    isWritableByAll(now) &&
    (!old || !isWritableByAll(old) || (now.isDirectory && (old.mode & ~now.mode & STICKY) !== 0)),
};

const accessList = ({ xattrs }: Row): string | undefined => xattrValue(xattrs, 'system.posix_acl_access');

/** An ACL overrides the mode. Its last entry is that for others, with the permissions six bytes from the end. */
const isWritableByAll = (row: Row): boolean =>
  ((row.mode | (accessList(row)?.at(-6)?.charCodeAt(0) ?? 0)) & OTHERS_WRITE) !== 0;

/** Whether someone may now use the path in one of these ways who may not have before. */
function hasMoreUsers(now: Row, old: Row, ways: number): boolean {
  if (now.mode & ~old.mode & ways) return true;
  const isOpenToAll = (old.mode & ways & 0o7) === (ways & 0o7);
  return (
    !isOpenToAll &&
    ((now.uid !== old.uid && now.uid !== 0) ||
      (now.gid !== old.gid && now.gid !== 0) ||
      accessList(now) !== accessList(old))
  );
}

const gainsId = (bit: number, id: 'uid' | 'gid', now: Row, old: Row | undefined): boolean =>
  (now.mode & bit) !== 0 && (!old || !(old.mode & bit) || old[id] !== now[id] || hasMoreUsers(now, old, RUN));

/** The mode of a symlink means nothing, and a whiteout only looks like a device. */
export function privilegesGained(now: Row, before: Row | undefined): Privilege[] {
  if (typeOf(now) === SYMLINK || now.isWhiteout) return [];
  const old = before && typeOf(before) === typeOf(now) && !before.isWhiteout ? before : undefined;
  return PRIVILEGES.flatMap((gain) => {
    const detail = GAINS[gain](now, old);
    if (detail === false) return [];
    const facts = {
      path: show(now.path),
      type: typeName(now),
      mode: describeMode(now),
      owner: describeOwner(now),
    };
    return { gain, ...facts, isNew: before === undefined, ...(detail !== true && { detail }) };
  });
}
