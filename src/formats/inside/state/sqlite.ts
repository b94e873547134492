// SQLite databases, as far as their header and their pages. https://www.sqlite.org/fileformat2.html
import { plural } from '../../../base/escape.js';
import { without } from '../cover.js';
import { expect, hasMagic, type Aspect, type FileFormat } from '../format.js';

const HEADER = 100;
/** The change counter, its copy, and the version of SQLite that last wrote. */
const COUNTERS = [
  [24, 4],
  [92, 8],
] as const;

const FIX = 'write the same rows in the same order, and end with VACUUM';
const WRITES: Aspect = {
  id: 'sqlite-counter',
  what: 'the count of writes or the version of SQLite',
  fix: FIX,
  isNoise: true,
};
const PAGES: Aspect = {
  id: 'sqlite-pages',
  what: 'the rows or their places',
  fix: `if the rows are the same: ${FIX}`,
};

export const SQLITE: FileFormat = {
  name: 'sqlite',
  noun: 'SQLite database',
  recognises: hasMagic('SQLite format 3\0'),
  compare({ data: a }, { data: b }) {
    // 1 stands for 65536.
    const pageSize = a.readUInt16BE(16) === 1 ? 1 << 16 : a.readUInt16BE(16);
    expect(pageSize >= 512);
    const count = Math.ceil(Math.max(a.length, b.length) / pageSize);
    const [headerA, headerB] = [a, b].map((data) => without(data.subarray(0, HEADER), ...COUNTERS));
    let changed = 0;
    for (let page = 0; page < count; page++) {
      const [start, end] = [page === 0 ? HEADER : page * pageSize, (page + 1) * pageSize];
      if (!a.subarray(start, end).equals(b.subarray(start, end)) || (page === 0 && headerA !== headerB))
        changed++;
    }
    return [
      changed === 0
        ? { aspect: WRITES }
        : { aspect: PAGES, detail: `${changed} of ${plural(count, 'page')}` },
    ];
  },
};
