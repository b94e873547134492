// Plans and writes each inode's xattr area: a header, references to the shared table, then its own entries.
import { asBytes } from '../../../base/bytes.js';
import { sum } from '../../../base/lists.js';
import { copyBytes, Pool } from '../../../base/pool.js';
import { treeError } from '../../tree/limits.js';
import type { Table } from '../../tree/table.js';
import { METACOPY, METACOPY_HEADER, metacopyValue, REDIRECT } from '../overlay-names.js';
import { XATTR_ENTRY, XATTR_HEADER } from '../records.js';
import type { Repeated, SharedXattrs } from './shared-xattrs.js';
import { entrySize, NOT_SHARED, writeEntry, type Pair } from './xattr-pairs.js';

/** The most shared xattrs that an area can refer to: their count is one byte. */
const MAX_REFERENCES = 255;
const NOWHERE = -1;

// The bits of a variant. Above them stands the digest's length, in units of 32 bytes.
const HAS_METACOPY = 1,
  SHARES_METACOPY = 2,
  HAS_REDIRECT = 4,
  SHARES_REDIRECT = 8;
const VARIANTS = 48;

/** An area, with a blank for each thing that differs from file to file. Places count from its start. */
interface Template {
  at: number;
  size: number;
  references: number;
  metacopyReference: number;
  redirectReference: number;
  digest: number;
  /** The redirect's entry, whose value is just `/` so far. */
  redirect: number;
  /** The inode's other xattrs, in the order in which a reader meets them. */
  others: Pair[];
}

const REDIRECT_REST = 'overlay.redirect'.length;
/** Where the payload starts in that entry, and the entry's size without one. */
const PAYLOAD = XATTR_ENTRY.end + REDIRECT_REST + 1;
const BARE_REDIRECT = (PAYLOAD + 3) & ~3;
const growth = (payloadLength: number): number => ((PAYLOAD + payloadLength + 3) & ~3) - BARE_REDIRECT;

/** Writes each inode's xattr area. Most inodes differ only in digest and payload, so it fills in templates. */
export class XattrAreas {
  private readonly pool = new Pool(4096);
  private readonly templates: Template[] = [];
  private readonly known = new Map<number, number>();
  private readonly templateOfRow: Int32Array;

  constructor(
    private readonly table: Table,
    private readonly shared: SharedXattrs,
  ) {
    this.templateOfRow = new Int32Array(table.count);
  }

  /** Plans the row's area, and gives its size. Call it before `write`. */
  plan(row: number, isRedirected: boolean): number {
    const { table, shared } = this;
    const payloadLength = isRedirected ? table.dataLength[row]! : 0;
    const variant = !isRedirected
      ? 0
      : HAS_METACOPY |
        (shared.metacopies.firsts[row] === 0 ? 0 : SHARES_METACOPY) |
        (payloadLength === 0 ? 0 : HAS_REDIRECT) |
        (shared.redirects.firsts[row] === 0 ? 0 : SHARES_REDIRECT) |
        (table.digestLength[row]! >> 1);
    const id = this.known.get(table.xattrs[row]! * VARIANTS + variant) ?? this.addTemplate(row, variant);
    const { size, redirect } = this.templates[id]!;
    this.templateOfRow[row] = id;
    return redirect === NOWHERE ? size : size + growth(payloadLength);
  }

  /** Writes the row's area over bytes that are zero. `base` is the reference to the start of the shared table. */
  write(view: DataView, at: number, row: number, base: number): void {
    const { table, shared } = this;
    const {
      at: from,
      size,
      references,
      metacopyReference,
      redirectReference,
      digest,
      redirect,
    } = this.templates[this.templateOfRow[row]!]!;
    const head = redirect === NOWHERE ? size : redirect + BARE_REDIRECT;
    copyBytes(this.pool.view, from, head, view, at);
    for (let place = XATTR_HEADER.end; place < XATTR_HEADER.end + 4 * references; place += 4) {
      const repeated =
        place === metacopyReference
          ? shared.metacopies
          : place === redirectReference
            ? shared.redirects
            : undefined;
      const offset = repeated ? offsetOf(repeated, row) : view.getUint32(at + place, true);
      view.setUint32(at + place, base + (offset >>> 2), true);
    }
    if (digest !== NOWHERE)
      copyBytes(table.pool.view, table.digestAt[row]!, table.digestLength[row]!, view, at + digest);
    if (redirect === NOWHERE) return;
    const length = table.dataLength[row]!;
    view.setUint16(at + redirect + XATTR_ENTRY.valueLength, 1 + length, true);
    copyBytes(table.pool.view, table.dataAt[row]!, length, view, at + redirect + PAYLOAD);
    copyBytes(this.pool.view, from + head, size - head, view, at + head + growth(length));
  }

  /** The row's xattrs as they are stored, but for its digest and payload. Many rows give the same array. */
  stored(row: number): readonly Pair[] {
    return this.templates[this.templateOfRow[row]!]!.others;
  }

  private addTemplate(row: number, variant: number): number {
    const { table, shared, pool } = this;
    const blank = (name: typeof METACOPY, value: string, isShared: number): Pair => ({
      key: shared.key(name),
      value: asBytes(value),
      uses: 0,
      offset: isShared ? 0 : NOT_SHARED,
    });
    const metacopy =
      variant & HAS_METACOPY
        ? [blank(METACOPY, metacopyValue('\0'.repeat(table.digestLength[row]!)), variant & SHARES_METACOPY)]
        : [];
    const redirect = variant & HAS_REDIRECT ? [blank(REDIRECT, '/', variant & SHARES_REDIRECT)] : [];
    const pairs = [...shared.lists[table.xattrs[row]!]!, ...metacopy, ...redirect].sort(shared.style.inInode);
    const referenced = pairs
      .filter(({ offset }) => offset !== NOT_SHARED)
      .slice(0, shared.style.mostReferences);
    if (referenced.length > MAX_REFERENCES)
      throw treeError(
        table.path(row),
        `it shares more than ${MAX_REFERENCES} xattrs with other inodes, and composefs-rs writes a broken image for that`,
      );
    const own = pairs.filter((pair) => !referenced.includes(pair));

    const size = pairs.length === 0 ? 0 : XATTR_HEADER.end + 4 * referenced.length + sum(own, entrySize);
    pool.reserve(size + XATTR_HEADER.end);
    const start = pool.size;
    const data = pool.data.fill(0, start, (pool.size += size));
    data.writeInt32LE(
      pairs.reduce((filter, { key }) => filter & ~key.bit, -1),
      start + XATTR_HEADER.filter,
    );
    data[start + XATTR_HEADER.sharedCount] = referenced.length;

    const template = {
      at: start,
      size,
      references: referenced.length,
      metacopyReference: NOWHERE,
      redirectReference: NOWHERE,
      digest: NOWHERE,
      redirect: NOWHERE,
      others: [...own, ...referenced].filter((pair) => pair !== metacopy[0] && pair !== redirect[0]),
    };
    let place: number = XATTR_HEADER.end;
    for (const pair of referenced) {
      if (pair === metacopy[0]) template.metacopyReference = place;
      if (pair === redirect[0]) template.redirectReference = place;
      place = data.writeUInt32LE(pair.offset, start + place) - start;
    }
    for (const pair of own) {
      if (pair === metacopy[0])
        template.digest = place + XATTR_ENTRY.end + pair.key.rest.length + METACOPY_HEADER;
      if (pair === redirect[0]) template.redirect = place;
      writeEntry(data, start + place, pair);
      place += entrySize(pair);
    }
    this.known.set(table.xattrs[row]! * VARIANTS + variant, this.templates.length);
    return this.templates.push(template) - 1;
  }
}

const offsetOf = ({ firsts, pairs }: Repeated, row: number): number => pairs.get(firsts[row]!)!.offset;
