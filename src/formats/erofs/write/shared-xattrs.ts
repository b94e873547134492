// Plans the shared table, which stores once each xattr that several inodes have.
import { asBytes, type Bytes } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { forEach, mapped, sorted, type Steps } from '../../../base/steps.js';
import type { Table } from '../../tree/table.js';
import { METACOPY, metacopyValue, REDIRECT } from '../overlay-names.js';
import { findRepeats } from './repeats.js';
import { filterBit } from '../xattr-names.js';
import type { Style } from './style.js';
import { entrySize, NOT_SHARED, type Key, type Pair } from './xattr-pairs.js';

/** The pairs of one overlay xattr that several files have. Those that only one has are never built. */
export interface Repeated {
  /** The first row with the same value, by row. Zero where no other has it. */
  firsts: Int32Array;
  pairs: Map<number, Pair>;
}

/** Finds the xattrs that two or more inodes have, and orders the table that holds them. */
export class SharedXattrs {
  pairs: Pair[] = [];
  size = 0;
  /** The pairs of each list of the table that is in use. */
  lists: Pair[][] = [];
  metacopies!: Repeated;
  redirects!: Repeated;
  private readonly keys = new Map<Bytes, Key>();

  constructor(readonly style: Style) {}

  /** Fills the shared table from the inodes in `rows`. `redirected` are the rows that get the overlay's xattrs. */
  *find(table: Table, rows: Int32Array, redirected: readonly number[]): Steps {
    const uses = countUses(table, rows);
    this.lists = yield* mapped(table.xattrLists, (xattrs, id) =>
      uses[id] === 0 ? [] : xattrs.map(({ name, value }) => this.pair(name, value, uses[id]!)),
    );

    const { pool, digestAt, digestLength, dataAt, dataLength } = table;
    const digests = yield* findRepeats(redirected, {
      view: pool.view,
      starts: digestAt,
      lengths: digestLength,
    });
    const payloads = yield* findRepeats(
      redirected.filter((row) => dataLength[row] !== 0),
      { view: pool.view, starts: dataAt, lengths: dataLength },
    );
    this.metacopies = yield* this.share(METACOPY, digests, (row) =>
      metacopyValue(pool.text(digestAt[row]!, digestLength[row]!)),
    );
    this.redirects = yield* this.share(REDIRECT, payloads, (row) => asBytes(`/${table.data(row)}`));

    const repeated: Pair[] = [];
    for (const { pairs } of this.keys.values())
      yield* forEach(pairs.values(), (pair) => pair.uses > 1 && repeated.push(pair));
    this.pairs = yield* sorted(repeated, this.style.inTable);
    for (const pair of this.pairs) {
      pair.offset = this.size;
      this.size += entrySize(pair);
    }
  }

  get hasAcl(): boolean {
    return [...this.keys.values()].some((key) => this.style.isAcl(key));
  }

  key(name: Bytes): Key {
    return upsert(this.keys, name, () => {
      const { index, rest } = this.style.split(name);
      return { name, index, rest, bit: filterBit(index, rest), pairs: new Map() };
    });
  }

  private pair(name: Bytes, value: Bytes, uses: number): Pair {
    const key = this.key(name);
    const pair = upsert(key.pairs, value, () => ({ key, value, uses: 0, offset: NOT_SHARED }));
    pair.uses += uses;
    return pair;
  }

  private *share(name: Bytes, firsts: Int32Array, valueOf: (row: number) => Bytes): Steps<Repeated> {
    const pairs = new Map<number, Pair>();
    yield* forEach(selfRows(firsts), (row) => pairs.set(row, this.pair(name, valueOf(row), 2)));
    return { firsts, pairs };
  }
}

function countUses(table: Table, rows: Int32Array): Int32Array {
  const uses = new Int32Array(table.xattrLists.length);
  for (let ino = 0; ino < rows.length; ino++) uses[table.xattrs[rows[ino]!]!]!++;
  return uses;
}

function selfRows(firsts: Int32Array): number[] {
  const rows = [];
  for (let row = 1; row < firsts.length; row++) if (firsts[row] === row) rows.push(row);
  return rows;
}
