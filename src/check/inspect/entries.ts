// Lists the entries at a path of an image.
import { typedPath } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { mapped } from '../../base/steps.js';
import { readPath } from '../../formats/erofs/read/reader.js';
import { withImage, type ImageInput } from '../../formats/input/image-file.js';
import { entryOf, type Entry } from '../../formats/tree/entry.js';
import { DIRECTORY } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';

/** What the directory at `path` holds, or the one entry there if it is no directory. Text takes a dump's escapes. */
export function entriesAt(
  image: ImageInput,
  path: string | Uint8Array,
  recursive: boolean,
  run: RunOptions,
): Promise<Entry[]> {
  return withImage(image, { ...run, isPartial: true }, function* (opened) {
    const { tree, row } = yield* readPath(opened, typedPath(path), {
      followsLast: false,
      levels: recursive ? 'all' : 1,
    });
    const { table } = tree;
    // The way to the path comes before it, and all that lies below it comes after.
    const rows = table.type(row) === DIRECTORY ? tree.depthFirst().filter((other) => other > row) : [row];
    return yield* mapped(rows, (listed) => entryOf(new Row(table, listed)));
  });
}
