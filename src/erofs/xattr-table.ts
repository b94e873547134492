import { asBytes, compareBytes, EMPTY, type Bytes } from '../base/bytes.js';
import { upsert } from '../base/lists.js';
import { isExternal, type Inode, type Xattrs } from '../tree/inode.js';
import { METACOPY, metacopySize, metacopyValue, REDIRECT, setMetacopy } from './overlay-names.js';
import { setBytes, XATTR_ENTRY, XATTR_HEADER, xattrEntrySize } from './records.js';
import { findRepeats } from './repeats.js';
import { ACL_ACCESS, ACL_DEFAULT, filterBit, splitName } from './xattr-names.js';

/** The C writer refers to no more than these, and repeats the others in the inode. */
const MAX_REFERENCES = 128;
const NOT_SHARED = -1;

interface Key {
  name: Bytes;
  index: number;
  rest: string;
  bit: number;
  pairs: Map<Bytes, Pair>;
}

/** One distinct name and value. */
interface Pair {
  key: Key;
  value: Bytes;
  uses: number;
  /** In the shared table. */
  offset: number;
}

/** What all inodes with one list of xattrs, and the same overlay xattrs, have in common. */
interface Plan {
  pairs: Pair[];
  filter: number;
  uses: number;
}

const descending = (a: Pair, b: Pair): number =>
  compareBytes(b.key.name, a.key.name) || b.value.length - a.value.length || compareBytes(b.value, a.value);

/**
 * Decides which xattrs are shared, and writes them. Most external files have a metacopy and a redirect
 * that no other has, so those are never built as values: a stand-in pair marks their place in the plan.
 */
export class XattrTable {
  /** The shared pairs, in their order. */
  readonly shared: Pair[];
  readonly size: number = 0;

  private readonly keys = new Map<Bytes, Key>();
  private readonly metacopy = this.standIn(METACOPY);
  private readonly redirect = this.standIn(REDIRECT);
  private readonly plans: Plan[];
  private readonly sharedMetacopies: (Pair | undefined)[];
  private readonly sharedRedirects: (Pair | undefined)[];

  constructor(
    private readonly inodes: readonly Inode[],
    forOverlay: boolean,
  ) {
    const isRedirected = (inode: Inode): boolean => forOverlay && isExternal(inode);
    this.plans = this.makePlans((inode) => (!isRedirected(inode) ? 0 : inode.payload ? 2 : 1));
    this.sharedMetacopies = this.shareRepeats(
      METACOPY,
      (inode) => (isRedirected(inode) ? (inode.digest ?? '') : undefined),
      metacopyValue,
    );
    this.sharedRedirects = this.shareRepeats(
      REDIRECT,
      (inode) => (isRedirected(inode) && inode.payload ? inode.payload : undefined),
      (payload) => asBytes(`/${payload}`),
    );

    this.shared = [...this.keys.values()]
      .flatMap(({ pairs }) => [...pairs.values()].filter(({ uses }) => uses > 1))
      .sort(descending);
    for (const pair of this.shared) {
      pair.offset = this.size;
      this.size += xattrEntrySize(pair.key.rest.length, pair.value.length);
    }
  }

  get hasAcl(): boolean {
    return this.keys.has(ACL_ACCESS) || this.keys.has(ACL_DEFAULT);
  }

  areaSize(ino: number): number {
    const { pairs } = this.plans[ino]!;
    let size = pairs.length === 0 ? 0 : XATTR_HEADER.end;
    let references = 0;
    for (const planned of pairs) {
      const pair = this.actual(planned, ino);
      if (pair.offset !== NOT_SHARED && references++ < MAX_REFERENCES) size += 4;
      else size += xattrEntrySize(pair.key.rest.length, this.valueLength(pair, ino));
    }
    return size;
  }

  /** `tableStart` is the shared table's offset within its first block. */
  writeArea(data: Buffer, view: DataView, start: number, ino: number, tableStart: number): void {
    const { pairs, filter } = this.plans[ino]!;
    if (pairs.length === 0) return;
    let at = start + XATTR_HEADER.end;
    let references = 0;
    for (const planned of pairs) {
      const { offset } = this.actual(planned, ino);
      if (offset === NOT_SHARED || references === MAX_REFERENCES) continue;
      view.setUint32(at, (tableStart + offset) / 4, true);
      at += 4;
      references++;
    }
    view.setInt32(start + XATTR_HEADER.filter, filter, true);
    data[start + XATTR_HEADER.sharedCount] = references;
    for (const planned of pairs) {
      const pair = this.actual(planned, ino);
      if (pair.offset === NOT_SHARED || references-- <= 0) at += this.writeEntry(data, view, at, pair, ino);
    }
  }

  /** Gives the entry's size. `ino` matters only for a stand-in. */
  writeEntry(data: Buffer, view: DataView, at: number, pair: Pair, ino = 0): number {
    const { index, rest } = pair.key;
    const length = this.valueLength(pair, ino);
    data[at + XATTR_ENTRY.restLength] = rest.length;
    data[at + XATTR_ENTRY.index] = index;
    view.setUint16(at + XATTR_ENTRY.valueLength, length, true);
    setBytes(data, at + XATTR_ENTRY.end, rest);
    const valueAt = at + XATTR_ENTRY.end + rest.length;
    if (pair === this.metacopy) setMetacopy(data, valueAt, this.inodes[ino]!.digest ?? '');
    else if (pair !== this.redirect) setBytes(data, valueAt, pair.value);
    else {
      setBytes(data, valueAt, '/');
      setBytes(data, valueAt + 1, this.inodes[ino]!.payload!);
    }
    return xattrEntrySize(rest.length, length);
  }

  private actual(planned: Pair, ino: number): Pair {
    if (planned === this.metacopy) return this.sharedMetacopies[ino] ?? planned;
    return planned === this.redirect ? (this.sharedRedirects[ino] ?? planned) : planned;
  }

  private valueLength(pair: Pair, ino: number): number {
    if (pair === this.metacopy) return metacopySize(this.inodes[ino]!.digest ?? '');
    return pair === this.redirect ? 1 + this.inodes[ino]!.payload!.length : pair.value.length;
  }

  private key(name: Bytes): Key {
    return upsert(this.keys, name, () => {
      const { index, rest } = splitName(name);
      return { name, index, rest, bit: filterBit(index, rest), pairs: new Map() };
    });
  }

  private standIn(name: Bytes): Pair {
    return { key: this.key(name), value: EMPTY, uses: 0, offset: NOT_SHARED };
  }

  private pair(name: Bytes, value: Bytes): Pair {
    const key = this.key(name);
    return upsert(key.pairs, value, () => ({ key, value, uses: 0, offset: NOT_SHARED }));
  }

  /** `standIns` counts how many of metacopy and redirect an inode has. */
  private makePlans(standIns: (inode: Inode) => 0 | 1 | 2): Plan[] {
    const known = [0, 1, 2].map(() => new Map<Xattrs, Plan>());
    const make = (xattrs: Xattrs, count: number): Plan => {
      const pairs = [
        ...xattrs.map(({ name, value }) => this.pair(name, value)),
        ...[this.metacopy, this.redirect].slice(0, count),
      ];
      pairs.sort((a, b) => compareBytes(a.key.name, b.key.name));
      const plan = { pairs, filter: pairs.reduce((filter, { key }) => filter & ~key.bit, -1), uses: 0 };
      known[count]!.set(xattrs, plan);
      return plan;
    };
    const plans = this.inodes.map((inode) => {
      const count = standIns(inode);
      const plan = known[count]!.get(inode.xattrs) ?? make(inode.xattrs, count);
      plan.uses++;
      return plan;
    });
    for (const { pairs, uses } of known.flatMap((byList) => [...byList.values()]))
      for (const pair of pairs) pair.uses += uses;
    return plans;
  }

  private shareRepeats(
    name: Bytes,
    basisOf: (inode: Inode) => string | undefined,
    valueOf: (basis: string) => Bytes,
  ): (Pair | undefined)[] {
    const { inodes } = this;
    const pairs = new Array<Pair | undefined>(inodes.length).fill(undefined);
    findRepeats(
      inodes.length,
      (ino) => basisOf(inodes[ino]!),
      (first, ino) => {
        const pair = (pairs[first] ??= this.pair(name, valueOf(basisOf(inodes[ino]!)!)));
        pairs[ino] = pair;
        pair.uses = 2;
      },
    );
    return pairs;
  }
}
