// The export format `tar`.
import { TAR_END, tarHeaders, tarPadding } from '../../formats/tar/writer.js';
import { REGULAR, SOCKET, typeOf } from '../../formats/tree/metadata.js';
import { walk } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { writeWholeFile } from '../../system/files/output-file.js';
import type { Item } from '../sources/data-reader.js';
import type { ExportInput, Format } from './format.js';
import type { Omissions } from './omissions.js';

/** The archive in order: headers and padding as buffers, and each file's data as its row. */
function* items(tree: SortedTree, omissions: Omissions): Generator<Item> {
  const firstNames = new Map<number, string>();
  for (const row of walk(tree)) {
    if (typeOf(row) === SOCKET) {
      omissions.add('socket', 'tar cannot hold one', row.path);
      continue;
    }
    const name = `.${row.path}${row.isDirectory && row.index !== 0 ? '/' : ''}`;
    const first = firstNames.get(row.inode);
    yield* tarHeaders(name, row, first);
    if (first !== undefined) continue;
    firstNames.set(row.inode, name);
    if (typeOf(row) !== REGULAR || row.size === 0) continue;
    yield row.inode;
    yield tarPadding(row.size);
  }
  yield TAR_END;
}

async function* chunksOf({ tree, reader, omissions }: ExportInput): AsyncGenerator<Buffer> {
  for await (const { data } of reader.windows(items(tree, omissions))) yield data;
}

export const TAR_FORMAT: Format = {
  extension: '.tar',
  takes: [],
  hashes: 'none',
  writerFor: () => (input, out, run) => writeWholeFile(out, chunksOf(input), run),
};
