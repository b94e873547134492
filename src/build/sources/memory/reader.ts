// Reads a `Tree`: hashes the files that were added to it, and gets the data of its own sources into the store.
import { ComposefsError } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import { Pool } from '../../../base/pool.js';
import { NOT_FOUND } from '../../../base/bytes-index.js';
import type { RunOptions } from '../../../base/run.js';
import { ByteStream, withStream } from '../../../system/streams/byte-stream.js';
import { paced, pacedEach } from '../../../system/process/pace.js';
import type { StoreWriter } from '../../../store/write/writer.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { Table } from '../../../formats/tree/table.js';
import type { Tree } from '../../../formats/tree/tree.js';
import { Contents } from '../archive/contents.js';
import type { ReadRequest } from '../source.js';

/** Reads the tree's sources again. One that has changed or gone matters only if the tree still needs its data. */
async function refill(
  { refills, owed }: Tree,
  table: Table,
  writer: StoreWriter,
  run: RunOptions,
): Promise<void> {
  const { signal, threads, onProgress } = run;
  for (const read of refills) {
    await read({ writer, run: { signal, threads, onProgress } }).catch((error: unknown) => {
      if (!(error instanceof ComposefsError && error.details.errno === 'ENOENT')) throw error;
    });
  }
  const rows = new Map<number, number>();
  const note = (row: number): unknown =>
    owed.some(
      (digests) =>
        digests.find(table.pool.view, table.digestAt[row]!, table.digestLength[row]!) !== NOT_FOUND,
    ) && rows.set(writer.objects.noteRow(table, row), row);
  await pacedEach(table.externalFiles(), note, run);
  const [lacking] = await writer.claim([...rows.keys()]);
  if (lacking === undefined) return;
  const path = show(table.path(rows.get(lacking)!));
  throw new ComposefsError(
    'SOURCE_CHANGED',
    `${path}: its source has changed since it was read into the tree, or was read into another store`,
    { path },
  );
}

export async function readTree(given: Tree, request: ReadRequest): Promise<SortedTree> {
  const { writer, run, kept } = request;
  const { tree, data } = await paced(given.copy(), run);
  const { table } = tree;
  await withStream(ByteStream.from(data.values()), (stream) => {
    const contents = new Contents(stream, table, { hash: given.hash ?? request.hash, run, writer, kept });
    return contents.during(async () => {
      for (const row of data.keys())
        await contents.add(row, new Pool(Buffer.from(table.path(row), 'latin1')));
    });
  });
  if (writer && given.refills.length + given.owed.length > 0) await refill(given, table, writer, run);
  return tree;
}
