// Lists the entries at a path of an image.
import type { Bytes } from '../../base/bytes.js';
import { mapped, type Steps } from '../../base/steps.js';
import type { Image } from '../../formats/erofs/read/image.js';
import { readPath } from '../../formats/erofs/read/reader.js';
import { entryOf, type Entry } from '../../formats/tree/entry.js';
import { DIRECTORY } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';

/** What the directory at `path` holds, or the one entry there if it is no directory. */
export function* entriesAt(image: Image, path: Bytes, recursive: boolean): Steps<Entry[]> {
  const { tree, row } = yield* readPath(image, path, { followsLast: false, levels: recursive ? 'all' : 1 });
  const { table } = tree;
  // The way to the path comes before it, and all that lies below it comes after.
  const rows = table.type(row) === DIRECTORY ? tree.depthFirst().filter((other) => other > row) : [row];
  return yield* mapped(rows, (listed) => entryOf(new Row(table, listed)));
}
