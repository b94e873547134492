// What composefs-info prints, as lines of bytes.
import { statSync } from 'node:fs';
import { compareKeys, sortByBytes, type SortKeys } from '../../base/byte-sort.js';
import { toBuffer, toBytes } from '../../base/bytes.js';
import { errnoOf, invalidOption, ioError } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { joinLines } from '../../base/lists.js';
import { Pool } from '../../base/pool.js';
import type { RunOptions } from '../../base/run.js';
import { readAsListed } from '../../formats/erofs/read/reader.js';
import { Folder } from '../../system/files/folder.js';
import { paced } from '../../system/process/pace.js';
import { withImage } from '../../formats/input/image-file.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { REGULAR } from '../../formats/tree/metadata.js';
import { INLINE, type Table } from '../../formats/tree/table.js';

const NEWLINE = 10;

/** An image's tree as composefs-info lists it. With `filters`, the root keeps only the entries so named. */
export function readListed(image: string, filters: readonly string[], run: RunOptions): Promise<SortedTree> {
  const slashed = filters.find((name) => name.includes('/'));
  if (slashed !== undefined)
    throw invalidOption(`--filter takes one name in the root, without a slash, not "${showText(slashed)}"`);
  const only = filters.length > 0 ? filters.map(toBytes) : undefined;
  return withImage(image, { ...run, isPartial: only !== undefined }, (opened) => readAsListed(opened, only));
}

function distinctLines(runs: SortKeys & { view: DataView }, rows: Int32Array): Buffer {
  const { view, starts, lengths } = runs;
  const lines = new Pool(66 * rows.length);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!;
    if (index > 0 && compareKeys(runs, rows[index - 1]!, row) === 0) continue;
    lines.reserve(lengths[row]! + 1);
    lines.add(view, starts[row]!, lengths[row]!);
    lines.data[lines.size++] = NEWLINE;
  }
  return lines.data.subarray(0, lines.size);
}

const withPayload = (table: Table): number[] =>
  table.where(
    (row) => table.type(row) === REGULAR && table.form[row] !== INLINE && table.dataLength[row] !== 0,
  );

/** The paths of the objects that the images use, sorted, and each once. */
export async function payloadsOf(
  images: readonly string[],
  filters: readonly string[],
  run: RunOptions,
): Promise<string[]> {
  const payloads = new Set<string>();
  for (const image of images) {
    const { table } = await readListed(image, filters, run);
    for (const row of withPayload(table)) payloads.add(table.data(row)!);
  }
  return [...payloads].sort();
}

/** What `payloadsOf` gives, as lines. For one image, which is the usual case, no strings are made. */
export async function payloadLines(
  images: readonly string[],
  filters: readonly string[],
  run: RunOptions,
): Promise<Iterable<Buffer, void>> {
  if (images.length !== 1) return joinLines(await payloadsOf(images, filters, run));
  const { table } = await readListed(images[0]!, filters, run);
  const {
    pool: { data, view },
    dataAt: starts,
    dataLength: lengths,
  } = table;
  const [runs, rows] = [{ data, view, starts, lengths }, Int32Array.from(withPayload(table))];
  await paced(sortByBytes(runs, rows), run);
  return [distinctLines(runs, rows)];
}

/** The payloads that the store lacks. Like the C tool, it asks only whether the name exists; `verify` does more. */
export function missingFrom(basedir: string, payloads: readonly string[]): string[] {
  Folder.openToSearch(basedir).close();
  return payloads.filter((payload) => {
    const path = `${toBytes(basedir)}/${payload.replace(/^\/+/, '')}`;
    try {
      return payload.includes('\0') || !statSync(toBuffer(path), { throwIfNoEntry: false });
    } catch (error) {
      if (errnoOf(error) === 'EACCES') throw ioError('look up', show(path), 'EACCES');
      return true;
    }
  });
}
