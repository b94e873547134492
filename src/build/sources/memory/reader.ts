// Reads a `Tree`: hashes the files that were added to it, and gets the data of its own sources into the store.
import { NOT_FOUND } from '../../../base/bytes-index.js';
import { closing } from '../../../base/closing.js';
import { ComposefsError } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import { Pool } from '../../../base/pool.js';
import type { RunOptions } from '../../../base/run.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { Table } from '../../../formats/tree/table.js';
import type { EditableTree } from '../../../formats/tree/tree.js';
import type { StoreWriter } from '../../../store/write/writer.js';
import { paced, pacedEach } from '../../../system/process/pace.js';
import { ByteStream } from '../../../system/streams/byte-stream.js';
import { ArchiveIntake } from '../archive/intake.js';
import type { ReadRequest } from '../source.js';

/** What a tree's own source is read again for. */
export type SecondReading = Pick<ReadRequest, 'run' | 'writer' | 'kept'>;

/** One that has changed or gone matters only if the tree still needs its data. */
export async function readSourcesAgain(
  { sourceReaders }: EditableTree,
  { run, ...takers }: SecondReading,
): Promise<void> {
  const { signal, threads, onProgress } = run;
  for (const read of sourceReaders) {
    await read({ ...takers, run: { signal, threads, onProgress } }).catch((error: unknown) => {
      if (!(error instanceof ComposefsError && error.details.errno === 'ENOENT')) throw error;
    });
  }
}

/** Gets the data of the tree's own sources into the store, and fails if any of it is not there in the end. */
async function refill(
  given: EditableTree,
  table: Table,
  writer: StoreWriter,
  run: RunOptions,
): Promise<void> {
  await readSourcesAgain(given, { writer, run });
  const rows = new Map<number, number>();
  const note = (row: number): unknown =>
    given.digestsWithData.some(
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

export async function readTree(given: EditableTree, request: ReadRequest): Promise<SortedTree> {
  const { writer, run, kept } = request;
  const { tree, data } = await paced(given.copy(), run);
  const { table } = tree;
  await closing(ByteStream.from(data.values()), (stream) => {
    const intake = new ArchiveIntake(stream, table, { hash: given.hash ?? request.hash, run, writer, kept });
    return intake.during(async () => {
      for (const row of data.keys()) await intake.add(row, new Pool(Buffer.from(table.path(row), 'latin1')));
    });
  });
  if (writer && given.sourceReaders.length + given.digestsWithData.length > 0)
    await refill(given, table, writer, run);
  return tree;
}
