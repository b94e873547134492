import { asBytes, bytesAt, type Bytes } from '../base/bytes.js';
import { quote } from '../base/escape.js';
import type { Xattr } from '../tree/inode.js';
import { imageError, type ImageBytes } from './image-bytes.js';
import { XATTR_ENTRY, XATTR_HEADER, xattrEntrySize } from './records.js';
import { filterBit, LUSTRE, splitName, XATTR_PREFIXES } from './xattr-names.js';

export interface StoredXattr extends Xattr {
  readonly offset: number;
  readonly size: number;
  readonly filterBit: number;
}

interface Name {
  name: Bytes;
  filterBit: number;
  /** The area in which it was last seen, to find a name that comes twice. */
  seenIn: number;
}

export class XattrReader {
  readonly shared = new Map<number, StoredXattr>();
  /** By index and rest. */
  private readonly names = XATTR_PREFIXES.map(() => new Map<string, Name>());
  private readonly byFullName = new Map<string, Name>();

  constructor(
    private readonly bytes: ImageBytes,
    private readonly sharedBase: number,
  ) {}

  /** The inode's own entries, then its shared ones. The caller has checked the area itself. */
  readArea(start: number, size: number, path: string): StoredXattr[] {
    const { data, view } = this.bytes;
    const end = start + size;
    const ownStart = start + XATTR_HEADER.end + 4 * data[start + XATTR_HEADER.sharedCount]!;
    if (ownStart > end) throw imageError('the shared xattr references do not fit their area', start, path);

    const xattrs: StoredXattr[] = [];
    for (let at = ownStart; at < end; at += xattrs[xattrs.length - 1]!.size) {
      if (at + this.sizeAt(at) > end) throw imageError('an xattr does not fit its area', at, path);
      xattrs.push(this.readEntry(at, path));
    }
    for (let at = start + XATTR_HEADER.end; at < ownStart; at += 4) {
      const offset = this.sharedBase + 4 * view.getUint32(at, true);
      xattrs.push(this.shared.get(offset) ?? this.readShared(offset, path));
    }
    for (const { name, offset } of xattrs) {
      const known = this.byFullName.get(name)!;
      if (known.seenIn === start) throw imageError(`the xattr ${quote(name)} comes twice`, offset, path);
      known.seenIn = start;
    }
    return xattrs;
  }

  private sizeAt(at: number): number {
    return xattrEntrySize(
      this.bytes.data[at + XATTR_ENTRY.restLength]!,
      this.bytes.view.getUint16(at + XATTR_ENTRY.valueLength, true),
    );
  }

  private readShared(at: number, path: string): StoredXattr {
    this.bytes.need(at, XATTR_ENTRY.end, 'a shared xattr', path);
    this.bytes.claim(at, this.sizeAt(at), 'a shared xattr', path);
    this.bytes.need(at, this.sizeAt(at), 'a shared xattr', path);
    const xattr = this.readEntry(at, path);
    this.shared.set(at, xattr);
    return xattr;
  }

  private readEntry(at: number, path: string): StoredXattr {
    const { data, view } = this.bytes;
    const index = data[at + XATTR_ENTRY.index]!;
    const restLength = data[at + XATTR_ENTRY.restLength]!;
    const start = at + XATTR_ENTRY.end;
    const text = bytesAt(
      data,
      start,
      start + restLength + view.getUint16(at + XATTR_ENTRY.valueLength, true),
    );
    const rest = text.slice(0, restLength);
    const { name, filterBit } = this.names[index]?.get(rest) ?? this.learnName(index, rest, at, path);
    return { name, value: asBytes(text.slice(restLength)), offset: at, size: this.sizeAt(at), filterBit };
  }

  private learnName(index: number, rest: string, at: number, path: string): Name {
    const prefix = XATTR_PREFIXES[index];
    if (prefix === undefined) throw imageError(`an xattr has the unknown prefix ${index}`, at, path);
    const name = asBytes(prefix + rest);
    if (name === '' || name.includes('\0'))
      throw imageError('an xattr name is empty or holds a NUL', at, path);
    // The kernel would not find it under this name, so we would report what a mount does not have.
    if (index !== LUSTRE && splitName(name).index !== index)
      throw imageError(`the xattr ${quote(name)} is stored without its prefix`, at, path);
    const known = { name, filterBit: filterBit(index, rest), seenIn: -1 };
    this.names[index]!.set(rest, known);
    if (!this.byFullName.has(name)) this.byFullName.set(name, known);
    return known;
  }
}
