// Finds a file in an image, and reads its data from the image or the store.
import { ComposefsError } from '../../base/errors.js';
import { show, typedPath } from '../../base/escape.js';
import { breathe, type RunOptions } from '../../base/run.js';
import { readPath } from '../../formats/erofs/read/reader.js';
import { pacedItems } from '../../system/process/pace.js';
import { withImage, type ImageInput } from '../../formats/input/image-file.js';
import { fileData, openStores, type StorePaths } from '../../store/reader.js';
import { REGULAR, typeName, typeOf } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';

/** The regular file at `path`, following symlinks within the image. Text takes a dump's escapes. */
export async function findFile(image: ImageInput, path: string | Uint8Array, run: RunOptions): Promise<Row> {
  const file = await withImage(image, { ...run, isPartial: true }, function* (opened) {
    const {
      tree: { table },
      row,
    } = yield* readPath(opened, typedPath(path), { followsLast: true, levels: 0 });
    return new Row(table, row);
  });
  if (typeOf(file) !== REGULAR)
    throw new ComposefsError('NOT_FOUND', `${show(file.path)} is a ${typeName(file)}, not a file`, {
      path: show(file.path),
    });
  return file;
}

/** A file's data in chunks. It is read twice, so that no byte is given before all have been checked. */
export async function* checkedData(
  file: Row,
  store: StorePaths | undefined,
  run: RunOptions,
): AsyncGenerator<Uint8Array> {
  const opened = openStores(file.isExternal ? store : []);
  try {
    const data = (): Generator<Buffer> => fileData(opened.stores, file);
    for (const reading = data(); !reading.next().done;) await breathe(run);
    if (file.isExternal && !file.digest)
      run.onWarning?.(`the image has no digest for ${show(file.path)}, so only its size was checked`);
    // The second reading is checked too, in case the object changes meanwhile.
    yield* pacedItems(data(), run);
  } finally {
    opened.close();
  }
}
