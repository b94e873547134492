// A layer's entries as the bytes that a cache holds: a u32 length, a JSON head of that length, and then columns.
import type { Bytes } from '../../../base/bytes.js';
import { ComposefsError } from '../../../base/errors.js';
import { Pool } from '../../../base/pool.js';
import { inSlices, type Steps } from '../../../base/steps.js';
import type { ImageOptions } from '../../../formats/options/image-options.js';
import { isLikeComposefsRs } from '../../../formats/options/profiles.js';
import { TarEntry } from '../../../formats/tar/entry.js';
import { LiteralEntry } from '../../../formats/tar/literal-entry.js';
import { SYMLINK, TYPE_MASK } from '../../../formats/tree/metadata.js';
import { Table } from '../../../formats/tree/table.js';
import { xattrFilter } from '../../../formats/tree/xattr-filter.js';
import type { LayerEntries } from './layer-entries.js';
import type { StatedMetadata } from './read-layer.js';

/** The columns of a table that no option changes. */
const COLUMNS = [
  ...(['uid', 'gid', 'rdev', 'size', 'secondsHigh', 'secondsLow', 'nanoseconds'] as const),
  ...(['form', 'dataAt', 'dataLength', 'digestAt', 'digestLength'] as const),
];

interface Head {
  count: number;
  poolSize: number;
  pathsSize: number;
  warnings: string[];
  records: [string, Bytes][][];
}

type Column = Uint8Array | Uint16Array | Int32Array | Uint32Array | Float64Array;

const bytesOf = (column: Column, count = column.length): Uint8Array =>
  new Uint8Array(column.buffer, column.byteOffset, count * column.BYTES_PER_ELEMENT);

export function encodeLayer(entries: LayerEntries, stated: StatedMetadata): Uint8Array[] {
  const { table, paths, warnings } = entries;
  const { count, pool } = table;
  const records = [...stated.records.keys()].map((map) => [...map]);
  const head: Head = { count, poolSize: pool.size, pathsSize: paths.size, warnings, records };
  const text = Buffer.from(JSON.stringify(head));
  const length = Buffer.alloc(4);
  length.writeUInt32LE(text.length);
  // One buffer, so that the layer's table, with its spare room, need not stay in memory.
  return [
    Buffer.concat([
      length,
      text,
      ...COLUMNS.map((name) => bytesOf(table[name], count)),
      bytesOf(Uint16Array.from(stated.modes)),
      bytesOf(Uint32Array.from(stated.recordIds)),
      bytesOf(Uint32Array.from(entries.pathStarts)),
      bytesOf(Float64Array.from(entries.offsets)),
      bytesOf(pool.data, pool.size),
      bytesOf(paths.data, paths.size),
    ]),
  ];
}

/** Gives the rows the modes and xattrs that reading the layer with these options would. */
function* applyOptions(table: Table, ids: Uint32Array, head: Head, image: ImageOptions): Steps {
  const entry = isLikeComposefsRs(image) ? new LiteralEntry() : new TarEntry();
  const filter = xattrFilter(image);
  const records = head.records.map((pairs) => new Map(pairs));
  const { mode } = table;
  yield* inSlices(table.count, (first, end) => {
    for (let row = first; row < end; row++) {
      if ((mode[row]! & TYPE_MASK) === SYMLINK && !isLikeComposefsRs(image)) mode[row] = SYMLINK | 0o777;
      if (ids[row] === 0 || mode[row] === 0) continue;
      entry.records = records[ids[row]!]!;
      entry.fillXattrs(table, row, filter);
    }
  });
}

/** Undefined if these options refuse one of the entries. Reading the layer itself then gives the right error. */
export function* decodeLayer(data: Buffer, image: ImageOptions): Steps<LayerEntries | undefined> {
  let at = 4 + data.readUInt32LE();
  const head = JSON.parse(data.toString('utf8', 4, at)) as Head;
  const { count, warnings } = head;
  // Older releases took a file that starts with zeros for an empty layer, and warned.
  if (count === 0 && warnings.length > 0) return undefined;
  const take = (length: number): Buffer => data.subarray(at, (at += length));
  const fill = <Filled extends Column>(column: Filled, items = column.length): Filled => {
    bytesOf(column, items).set(take(items * column.BYTES_PER_ELEMENT));
    return column;
  };
  const table = Table.ofBlankRows(count);
  for (const name of COLUMNS) fill(table[name], count);
  fill(table.mode, count);
  const recordIds = fill(new Uint32Array(count));
  const pathStarts = fill(new Uint32Array(count + 1));
  const offsets = fill(new Float64Array(count));
  table.pool = new Pool(take(head.poolSize));
  const paths = new Pool(take(head.pathsSize));
  try {
    yield* applyOptions(table, recordIds, head, image);
  } catch (error) {
    if (error instanceof ComposefsError && error.code === 'INVALID_ARCHIVE') return undefined;
    throw error;
  }
  return { table, paths, pathStarts, offsets, warnings };
}
