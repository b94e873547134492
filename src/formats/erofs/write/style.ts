// Where the writers of the C tools and of composefs-rs differ in an inode's xattrs and in the shared table.
import { compareBytes } from '../../../base/bytes.js';
import { METACOPY, REDIRECT } from '../overlay-names.js';
import { ACL_ACCESS, ACL_DEFAULT, LUSTRE, splitName, XATTR_PREFIXES } from '../xattr-names.js';
import type { Key, Pair } from './xattr-pairs.js';

type Comparison = (a: Pair, b: Pair) => number;

/** How one writer splits an xattr's name, and orders xattrs in an inode and in the shared table. */
export interface Style {
  split: typeof splitName;
  inInode: Comparison;
  inTable: Comparison;
  /** The most shared xattrs that an inode refers to. It repeats the others. */
  mostReferences: number;
  /** Whether the header's flag is set for such a name. */
  isAcl(key: Key): boolean;
}

const byName: Comparison = (a, b) =>
  compareBytes(a.key.name, b.key.name) || a.value.length - b.value.length || compareBytes(a.value, b.value);

const C_TOOLS: Style = {
  split: splitName,
  inInode: byName,
  inTable: (a, b) => byName(b, a),
  mostReferences: 128,
  isAcl: ({ name }) => name === ACL_ACCESS || name === ACL_DEFAULT,
};

const COMPOSEFS_RS: Style = {
  ...C_TOOLS,
  mostReferences: Infinity,
  isAcl: ({ name }) => name.startsWith(ACL_ACCESS) || name.startsWith(ACL_DEFAULT),
};

const rank = ({ key }: Pair): number => (key.name === METACOPY ? 0 : key.name === REDIRECT ? 1 : 2);
const lustre = XATTR_PREFIXES[LUSTRE]!;

const FORMAT_2: Style = {
  split: (name) =>
    name.startsWith(lustre) ? { index: LUSTRE, rest: name.slice(lustre.length) } : splitName(name),
  inInode: (a, b) => rank(a) - rank(b) || byName(a, b),
  inTable: (a, b) =>
    a.key.index - b.key.index || compareBytes(a.key.rest, b.key.rest) || compareBytes(a.value, b.value),
  mostReferences: Infinity,
  isAcl: () => false,
};

export const styleOf = (version: number | undefined, asComposefsRs: boolean): Style =>
  version === 2 ? FORMAT_2 : asComposefsRs ? COMPOSEFS_RS : C_TOOLS;
