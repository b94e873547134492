// Finds the scanned files that may have a twin, another name with the same data, and so need a digest.
import { Paths } from '../../../base/paths.js';
import { copyBytes } from '../../../base/pool.js';
import { inSlices, type Steps } from '../../../base/steps.js';
import { Files } from '../../../system/engine/files.js';
import { STAMP_SIZE } from '../../../system/engine/stamp.js';
import type { Table } from '../../../formats/tree/table.js';

/** A file up to this size is hashed during the scan: most such sizes recur, and opening it again would cost more. */
export const SMALL_FILE = 16384;

/** The files without a digest whose size another name has too. A hardlink counts, because it may become a copy. */
export function* possibleTwins(table: Table): Steps<number[]> {
  const names = new Map<number, number>();
  const unhashed: number[] = [];
  yield* inSlices(table.count, (first, end) => {
    for (let row = first; row < end; row++) {
      const size = table.size[row]!;
      if (size <= SMALL_FILE) continue;
      names.set(size, (names.get(size) ?? 0) + 1);
      if (table.primary[row] === row) unhashed.push(row);
    }
  });
  return unhashed.filter((row) => names.get(table.size[row]!)! > 1);
}

/** What the engine needs to hash these rows, and to see that they have not changed since the scan. */
export function filesOf(table: Table, rows: readonly number[]): Files {
  const files = new Files(Paths.of(rows.map((row) => table.path(row).slice(1))));
  rows.forEach((row, index) => {
    files.size[index] = table.size[row]!;
    copyBytes(
      table.pool.view,
      table.digestAt[row]! - STAMP_SIZE,
      STAMP_SIZE,
      files.stampView,
      index * STAMP_SIZE,
    );
  });
  return files;
}
