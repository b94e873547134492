// Reads an inode's xattr area: its own entries, and its references to the shared table.
import { asBytes, bytesAt, toBuffer } from '../../../base/bytes.js';
import { quote } from '../../../base/escape.js';
import { sameBytes, viewOf } from '../../../base/pool.js';
import { xattrValue, type Xattr } from '../../tree/metadata.js';
import { Damage, type ImageBytes } from './image-bytes.js';
import { ALL_MARKS, METACOPY, REDIRECT } from '../overlay-names.js';
import { XATTR_ENTRY, XATTR_HEADER, xattrEntrySize } from '../records.js';
import { filterBit, LUSTRE, splitName, XATTR_PREFIXES } from '../xattr-names.js';

export interface StoredXattr extends Xattr {
  readonly filterBit: number;
}

/** The offset of an xattr that the inode does not have. */
export const NO_XATTR = -1;

const { index: TRUSTED, rest: METACOPY_REST } = splitName(METACOPY);
const METACOPY_BYTES = viewOf(toBuffer(METACOPY_REST));
const REDIRECT_BYTES = viewOf(toBuffer(splitName(REDIRECT).rest));
/** The length of the names of metacopy and redirect without their prefix. The two are equally long. */
const REST_LENGTH = METACOPY_REST.length;

/** Reads one xattr area after another. Its fields describe the last. */
export class XattrAreaReader {
  /** The offsets of the area's entries: its own, then its shared ones. Only the first `count` are its. */
  readonly entries: number[] = [];
  count = 0;
  /** Where the values of metacopy and redirect lie. Nearly every file has them, so they never become strings. */
  metacopy = NO_XATTR;
  metacopyLength = 0;
  redirect = NO_XATTR;
  redirectLength = 0;
  /** The other xattrs. Areas that have the same entries give the same list. */
  others: readonly StoredXattr[] = [];

  private readonly claimed = new Set<number>();
  private readonly decoded = new Map<number, StoredXattr>();
  /** The lists of shared xattrs, by their entries' offsets. Most have one, a label, and so need no string as key. */
  private readonly lists = new Map<string | number, StoredXattr[]>();
  private readonly filterBits = new Map<string, number>();
  private readonly otherOffsets: number[] = [];
  private otherCount = 0;
  private othersAreSame = true;
  /** The last area was refused half way, so `others` and its offsets may not match. */
  private isBroken = false;

  constructor(
    private readonly bytes: ImageBytes,
    private readonly sharedBase: number,
  ) {}

  /** Reads an area into the fields. The caller has checked that the area itself is in the file. */
  readArea(start: number, size: number): void {
    const { data, view } = this.bytes;
    const end = start + size;
    if (this.isBroken) this.others = [];
    this.isBroken = true;
    const ownStart =
      size === 0 ? start : start + XATTR_HEADER.end + 4 * data[start + XATTR_HEADER.sharedCount]!;
    if (ownStart > end) throw new Damage('the shared xattr references do not fit their area', start);
    this.count = this.otherCount = this.metacopyLength = this.redirectLength = 0;
    this.metacopy = this.redirect = NO_XATTR;
    this.othersAreSame = true;
    for (let at = ownStart; at < end;) at = this.add(at, end);
    for (let at = start + XATTR_HEADER.end; at < ownStart; at += 4) {
      const offset = this.sharedBase + 4 * view.getUint32(at, true);
      if (!this.claimed.has(offset)) this.claimShared(offset);
      this.add(offset, data.length);
    }
    if (!this.othersAreSame || this.otherCount !== this.others.length) {
      const single = this.otherCount === 1 ? this.lists.get(this.otherOffsets[0]!) : undefined;
      this.others = single ?? this.listOthers(this.otherOffsets.slice(0, this.otherCount));
    }
    this.isBroken = false;
  }

  sizeAt(at: number): number {
    return xattrEntrySize(this.bytes.data[at + XATTR_ENTRY.restLength]!, this.valueLength(at));
  }

  private valueLength(at: number): number {
    return this.bytes.view.getUint16(at + XATTR_ENTRY.valueLength, true);
  }

  decode(at: number): StoredXattr {
    const known = this.decoded.get(at);
    if (known) return known;
    const { data } = this.bytes;
    const index = data[at + XATTR_ENTRY.index]!;
    const valueAt = at + XATTR_ENTRY.end + data[at + XATTR_ENTRY.restLength]!;
    const rest = bytesAt(data, at + XATTR_ENTRY.end, valueAt);
    const name = asBytes(`${XATTR_PREFIXES[index]}${rest}`);
    const bit = this.filterBits.get(`${index} ${rest}`) ?? this.checkName(index, rest, at);
    const xattr = { name, value: bytesAt(data, valueAt, valueAt + this.valueLength(at)), filterBit: bit };
    if (this.claimed.has(at)) this.decoded.set(at, xattr);
    return xattr;
  }

  private claimShared(at: number): void {
    this.bytes.need(at, XATTR_ENTRY.end, 'a shared xattr');
    this.bytes.claim(at, this.sizeAt(at), 'a shared xattr');
    this.bytes.need(at, this.sizeAt(at), 'a shared xattr');
    this.claimed.add(at);
  }

  /** Takes in the entry at that offset, and gives where it ends. */
  private add(at: number, limit: number): number {
    const { data, view } = this.bytes;
    const restAt = at + XATTR_ENTRY.end;
    const restLength = data[at + XATTR_ENTRY.restLength]!;
    const length = view.getUint16(at + XATTR_ENTRY.valueLength, true);
    const end = at + xattrEntrySize(restLength, length);
    if (end > limit) throw new Damage('an xattr does not fit its area', at);
    this.entries[this.count++] = at;

    // cfsctl ends the names of an ostree directory's xattrs with a NUL. A mount cannot give those, so they are left out.
    // The rest of such a name is still checked.
    if (restLength > 0 && data[restAt + restLength - 1] === 0) {
      this.decode(at);
      return end;
    }

    // Only the first metacopy and redirect go into their fields. A second is refused later, as a repeat.
    const couldBe = restLength === REST_LENGTH && data[at + XATTR_ENTRY.index] === TRUSTED;
    if (couldBe && this.redirect === NO_XATTR && sameBytes(view, restAt, REDIRECT_BYTES, 0, REST_LENGTH)) {
      this.redirect = restAt + restLength;
      this.redirectLength = length;
    } else if (
      couldBe &&
      this.metacopy === NO_XATTR &&
      sameBytes(view, restAt, METACOPY_BYTES, 0, REST_LENGTH)
    ) {
      this.metacopy = restAt + restLength;
      this.metacopyLength = length;
    } else {
      this.othersAreSame &&=
        this.otherCount < this.others.length && this.otherOffsets[this.otherCount] === at;
      this.otherOffsets[this.otherCount++] = at;
    }
    return end;
  }

  private listOthers(offsets: number[]): StoredXattr[] {
    const isShared = offsets.every((at) => this.claimed.has(at));
    const key = !isShared ? undefined : offsets.length === 1 ? offsets[0] : offsets.join();
    let list = key === undefined ? undefined : this.lists.get(key);
    if (!list) {
      const names = new Set<string>([METACOPY, REDIRECT]);
      list = offsets.map((at) => {
        const xattr = this.decode(at);
        // composefs-rs writes a whiteout's mark even where the tree has an xattr of that name.
        if (names.has(xattr.name) && xattrValue(ALL_MARKS, xattr.name) === undefined)
          throw new Damage(`the xattr ${quote(xattr.name)} comes twice`, at);
        names.add(xattr.name);
        return xattr;
      });
      if (key !== undefined) this.lists.set(key, list);
    }
    return list;
  }

  private checkName(index: number, rest: string, at: number): number {
    const prefix = XATTR_PREFIXES[index];
    if (prefix === undefined) throw new Damage(`an xattr has the unknown prefix ${index}`, at);
    const name = prefix + rest;
    if (name === '' || name.slice(0, -1).includes('\0'))
      throw new Damage('an xattr name is empty or holds a NUL', at);
    // The kernel would not find it under this name, so we would report what a mount does not have.
    if (index !== LUSTRE && splitName(name).index !== index)
      throw new Damage(`the xattr ${quote(name)} is stored without its prefix`, at);
    const bit = filterBit(index, rest);
    this.filterBits.set(`${index} ${rest}`, bit);
    return bit;
  }
}
