// ar archives: static libraries and Debian packages. See ar(5) of FreeBSD, which has the GNU form too.
import { compareBytes } from '../../../base/bytes.js';
import {
  BREAKS_CHECKSUMS,
  expect,
  hasMagic,
  MEMBER_HEADER,
  MEMBER_MODE,
  MEMBER_OWNER,
  stampFor,
  textAt,
  type Aspect,
  type FileFormat,
  type Part,
} from '../format.js';
import { checkCount, checkMembers, checkName, linesOf, MAX_ITEMS } from '../look.js';

const MAGIC = '!<arch>\n';
const HEADER = 60;
const [MTIME, UID, GID] = [16, 28, 34];
/** A name, the mtime, the uid and gid, the mode and the size. */
const FIELDS = /^(.{16})([\d ]{12})([\d ]{12})([0-7 ]{8})(\d[\d ]{9})`\n$/s;

const TIME: Aspect = {
  id: 'ar-time',
  what: "the ar members' mtimes",
  fix: 'use ar D and ranlib -D; for a .deb, set SOURCE_DATE_EPOCH',
  isNoise: true,
  isTime: true,
};
const SYMBOLS: Aspect = { id: 'ar-index', what: 'the index of symbols' };

interface Member {
  start: number;
  name: string;
  mtime: string;
  owner: string;
  mode: string;
  stored: Buffer;
}

function membersOf(data: Buffer): Member[] {
  const members: Member[] = [];
  for (let start = MAGIC.length; start < data.length;) {
    const [, name, mtime, owner, mode, size] = FIELDS.exec(textAt(data, start, HEADER)) ?? [];
    const end = start + HEADER + Number(size);
    expect(end <= data.length && !Number.isNaN(Number(mtime)));
    // A newline brings each member to an even length.
    expect(end % 2 === 0 || end === data.length || data[end] === 0x0a);
    const stored = data.subarray(start + HEADER, end);
    checkMembers(
      members.push({
        start,
        name: name!.replace(/ +$/, ''),
        mtime: mtime!,
        owner: owner!,
        mode: mode!,
        stored,
      }),
    );
    start = end + (end % 2);
  }
  return members;
}

/** GNU's index has each symbol with the offset of its member, which moves with every change before it. */
function symbolsOf(index: Buffer, names: Map<number, string>): string {
  const count = index.readUInt32BE(0);
  expect(4 + 4 * count <= index.length);
  checkCount(count, MAX_ITEMS, 'symbols');
  // A member's rank stands for it. That is short, and tells apart members of one name.
  const byName = [...names].sort((a, b) => compareBytes(a[1], b[1]));
  const ranks = new Map(byName.map(([start], rank) => [start, rank]));
  const text = textAt(index, 4 + 4 * count, index.length);
  const symbols = text.split('\0', count);
  const ranked = symbols.map((symbol, at) => [symbol, ranks.get(index.readUInt32BE(4 + 4 * at))] as const);
  expect(symbols.length === count && ranked.every(([, rank]) => rank !== undefined));
  // The sort keeps the order of two definitions of a symbol, since the linker takes the first.
  return ranked.sort((a, b) => compareBytes(a[0], b[0])).join('\0') + text.slice(symbols.join().length);
}

function partsOf(data: Buffer): Part[] {
  const members = membersOf(data);
  const table = members.find(({ name }) => name === '//');
  const longNames = new Map<string, string>();
  let at = 0;
  for (const line of table ? linesOf(table.stored) : []) {
    checkName(line.length);
    longNames.set(`/${at}`, line);
    at += line.length + 1;
  }
  const names = new Map(members.map(({ start, name }) => [start, longNames.get(name) ?? name]));
  // Members may share a long name, but not so often that the names outgrow the file.
  expect([...names.values()].reduce((total, { length }) => total + length, 0) <= data.length);
  return members.map((member, index): Part => {
    const { start, mtime, owner, mode, stored } = member;
    const name = names.get(start)!;
    const fields: Part['fields'] = [
      [TIME, Number(mtime)],
      [MEMBER_OWNER, owner],
      [MEMBER_MODE, mode],
    ];
    if (name === '/' && index === 0)
      return { name: '', fields: [...fields, [SYMBOLS, symbolsOf(stored, names)]] };
    if (member === table)
      return { name: '', fields: [...fields, [MEMBER_HEADER, [...longNames.values()].sort().join('\n')]] };
    return {
      name: name.replace(/(?<=[^/])\/$/, '') || '?',
      fields: [...fields, [MEMBER_HEADER, name]],
      stored,
    };
  });
}

export const AR: FileFormat = {
  name: 'ar',
  noun: 'ar archive',
  recognises: hasMagic(MAGIC),
  parts: ({ data }) => partsOf(data),
  rule: {
    name: 'ar',
    cost: BREAKS_CHECKSUMS,
    // apt checks a package's hash, and the archives in it would keep their times anyway.
    mayEdit: (head) => textAt(head, MAGIC.length, 13) !== 'debian-binary',
    edit(data, setting) {
      const members = membersOf(data).filter(({ mtime, owner }) => /[1-9]/.test(mtime + owner));
      if (members.length === 0) return undefined;
      const edited = Buffer.from(data);
      for (const { start, mtime } of members) {
        edited.write(String(stampFor(Number(mtime), setting)).padEnd(UID - MTIME), start + MTIME, 'latin1');
        for (const id of [UID, GID]) edited.write('0'.padEnd(GID - UID), start + id, 'latin1');
      }
      return edited;
    },
  },
};
