// Converts POSIX ACLs between the text in a pax record and the bytes of the kernel's xattr. See acl(5).
import { toBuffer, toBytes, type Bytes } from '../../base/bytes.js';
import { quote } from '../../base/escape.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../erofs/xattr-names.js';
import { DIRECTORY, SYMLINK, typeOf } from '../tree/metadata.js';
import { MAX_U32 } from '../tree/limits.js';
import type { PaxRecords, Refuse } from './pax.js';

// The kernel's form: a u32 version, then entries of a u16 tag, u16 permissions and a u32 id.
const VERSION = 2;
const [OWNER, USER, OWNING_GROUP, GROUP, MASK, OTHER] = [1, 2, 4, 8, 16, 32];
const TAGS: Record<string, number[]> = { u: [OWNER, USER], g: [OWNING_GROUP, GROUP], m: [MASK], o: [OTHER] };

const NFS4_ACL = 'system.nfs4_acl';

interface AclEntry {
  tag: number;
  permissions: number;
  id: number;
}

/** Parses one entry, such as `user:1000:rw-`, or with the id after a name: `user:alice:rw-:1000`. */
function parseEntry(text: string, isKept: boolean, refuse: Refuse): AclEntry {
  const form =
    /^(?:d(?:efault)?:)?(u(?:ser)?|g(?:roup)?|m(?:ask)?|o(?:ther)?):(?:([^:]*):)?([rwx-]{1,3})(?::(\d+))?$/;
  const malformed = (): never => refuse(`the ACL entry ${quote(text)} is malformed`);
  const [, kind = '', who = '', letters = '', stated] = form.exec(text) ?? malformed();
  const tag = TAGS[kind[0]!]![who === '' ? 0 : 1] ?? malformed();
  const id = who === '' ? MAX_U32 : Number(stated ?? (who === 'root' ? 0 : /^\d+$/.test(who) ? who : NaN));
  // Looking the name up here would make the digest depend on this machine's users.
  if (Number.isNaN(id) && isKept)
    refuse(
      `the ACL entry ${quote(text)} has a name but no id; make the archive with --xattrs --xattrs-include='*'`,
    );
  if (id > MAX_U32) malformed();
  return {
    tag,
    id: id || 0,
    permissions: ['x', 'w', 'r'].reduce(
      (bits, letter, bit) => bits | (Number(letters.includes(letter)) << bit),
      0,
    ),
  };
}

function encode(text: string, isKept: boolean, refuse: Refuse): Bytes {
  const lines = text
    .replace(/#[^\n,]*/g, '')
    .split(/[,\n]/)
    .map((line) => line.trim())
    .filter(Boolean);
  const entries = lines
    .map((line) => parseEntry(line, isKept, refuse))
    .sort((a, b) => a.tag - b.tag || a.id - b.id);
  if (![OWNER, OWNING_GROUP, OTHER].every((tag) => entries.some((entry) => entry.tag === tag)))
    refuse(`the ACL ${quote(text)} is incomplete`);
  const data = Buffer.alloc(4 + 8 * entries.length);
  let at = data.writeUInt32LE(VERSION);
  for (const { tag, permissions, id } of entries)
    at = data.writeUInt32LE(id, data.writeUInt16LE(permissions, data.writeUInt16LE(tag, at)));
  return toBytes(data);
}

/** The mode with the permissions of an access ACL, which the kernel makes it mirror. */
function modeFrom(acl: Bytes, mode: number): number {
  const data = toBuffer(acl);
  const byTag = new Map<number, number>();
  for (let at = 4; at + 8 <= data.length; at += 8)
    byTag.set(data.readUInt16LE(at), data.readUInt16LE(at + 2) & 7);
  const bits = [byTag.get(OWNER), byTag.get(MASK) ?? byTag.get(OWNING_GROUP), byTag.get(OTHER)];
  return (mode & ~0o777) | bits.reduce<number>((all, three = 0) => (all << 3) | three, 0);
}

/**
 * Turns the text of `SCHILY.acl` into the xattrs that unpacking would leave. A binary form wins over the text.
 * Gives the mode that results, which is all that matters of an ACL that an option will drop.
 */
export function addAcls(
  records: PaxRecords,
  mode: number,
  xattrs: Map<Bytes, Bytes>,
  isKept: (name: string) => boolean,
  refuse: Refuse,
): number {
  if (typeOf({ mode }) === SYMLINK) return mode;
  if (isKept(NFS4_ACL) && records.get('SCHILY.acl.ace'))
    refuse(`it has an NFSv4 ACL, which an image cannot hold; --exclude-xattr=${NFS4_ACL} drops it`);
  const [access, inherited] = [records.get('SCHILY.acl.access'), records.get('SCHILY.acl.default')];
  if (inherited && typeOf({ mode }) === DIRECTORY && !xattrs.has(ACL_DEFAULT))
    xattrs.set(ACL_DEFAULT, encode(inherited, isKept(ACL_DEFAULT), refuse));
  if (!access) return mode;
  const acl = xattrs.get(ACL_ACCESS) ?? encode(access, isKept(ACL_ACCESS), refuse);
  // An ACL that says no more than the mode is not stored.
  if (acl.length > 4 + 8 * 3) xattrs.set(ACL_ACCESS, acl);
  return modeFrom(acl, mode);
}

/** An ACL as `SCHILY.acl` has it, with ids for names. Undefined for bytes that the kernel would not take for one. */
export function aclText(acl: Bytes): string | undefined {
  const data = toBuffer(acl);
  if (data.length < 4 + 8 * 3 || data.length % 8 !== 4 || data.readUInt32LE() !== VERSION) return undefined;
  const entries: string[] = [];
  for (let at = 4; at < data.length; at += 8) {
    const [tag, permissions] = [data.readUInt16LE(at), data.readUInt16LE(at + 2)];
    const kind = ['user', 'group', 'mask', 'other'].find((name) => TAGS[name[0]!]!.includes(tag));
    if (kind === undefined) return undefined;
    const letters = [...'rwx'].map((letter, index) => (permissions & (4 >> index) ? letter : '-'));
    entries.push(
      `${kind}:${tag === USER || tag === GROUP ? data.readUInt32LE(at + 4) : ''}:${letters.join('')}`,
    );
  }
  const isWhole = ['user::', 'group::', 'other::'].every((start) =>
    entries.some((entry) => entry.startsWith(start)),
  );
  return isWhole ? entries.join(',') : undefined;
}

/** Whether unpacking the access ACL leaves the mode as it is. */
export const fitsMode = (acl: Bytes, mode: number): boolean => modeFrom(acl, mode) === mode;
