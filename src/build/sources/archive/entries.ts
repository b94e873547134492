// Reads the entries of a tar archive into rows of a table.
import { checkNoStrayData } from '../../../formats/input/decompress.js';
import type { TarEntry } from '../../../formats/tar/entry.js';
import type { Refuse } from '../../../formats/tar/pax.js';
import { TarReader, type TarOptions } from '../../../formats/tar/reader.js';
import { dataFault, MAX_ENTRIES, TOO_MANY } from '../../../formats/tree/limits.js';
import { SYMLINK } from '../../../formats/tree/metadata.js';
import type { Table } from '../../../formats/tree/table.js';
import { xattrFilter } from '../../../formats/tree/xattr-filter.js';
import { checkMemory } from '../../../system/process/memory.js';
import type { ByteStream } from '../../../system/streams/byte-stream.js';
import type { ReadRequest } from '../source.js';
import { ArchiveIntake } from './intake.js';

/** How an archive is read. `atOnce` counts the archives that share the threads and the memory. */
type EntryOptions = Pick<TarOptions, 'mayLackEnd' | 'isLiteral' | 'onUnpacked'> & { atOnce?: number };

/** A row in no tree yet, for the entry with that number in its archive. */
export function addEntryRow(table: Table, number: number, refuse: Refuse): number {
  if (number > MAX_ENTRIES) refuse(TOO_MANY);
  if (number % 1024 === 0) checkMemory();
  const row = table.add(0, 0, 0);
  table.nlink[row] = 1;
  return row;
}

/**
 * Gives each entry a row that is not yet in a tree, and hands both to `onEntry`. A hardlink's row is blank.
 * When it returns, every file has its content or digest.
 */
export async function readEntries(
  stream: ByteStream,
  table: Table,
  request: ReadRequest,
  { atOnce = 1, ...options }: EntryOptions,
  onEntry: (entry: TarEntry, row: number) => void,
): Promise<Pick<TarReader, 'hasRareHeaders'>> {
  const intake = new ArchiveIntake(stream, table, request, atOnce);
  const reader = new TarReader(intake.buffer, {
    ...options,
    onWarning: request.run.onWarning,
    isCompressed: stream.isUnpacked,
  });
  const xattrs = xattrFilter(request.image);
  const checkWhole = (isWhole: boolean): unknown => isWhole || reader.truncated();
  let count = 0;
  await intake.during(() =>
    reader.readAll((entry) => {
      const row = addEntryRow(table, ++count, entry.refuse);
      if (entry.type !== 0) entry.fillRow(table, row, xattrs);
      const fault = entry.type === SYMLINK && dataFault(table, row);
      if (fault) entry.refuse(fault);
      onEntry(entry, row);
      if (entry.size === 0) return undefined;
      if (entry.sparseMap) return intake.addExtents(row, entry.path, reader.extents(entry));
      return intake.add(row, entry.pathBytes)?.then(checkWhole);
    }),
  );
  if (!reader.isComplete) checkNoStrayData(stream);
  return reader;
}
