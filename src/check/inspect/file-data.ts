// Finds one file in a source, and gives its checked data.
import { basename } from 'node:path';
import type { Bytes } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { drained } from '../../base/steps.js';
import type { PlanRequest } from '../../build/pipeline/read.js';
import { placeFor, type Wish } from '../../build/sources/kept-files.js';
import type { Source } from '../../build/sources/source.js';
import { readPath } from '../../formats/erofs/read/reader.js';
import { REGULAR, typeName, typeOf } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';
import { paced, pacedItems } from '../../system/process/pace.js';
import { openSource } from './look.js';

/** Most files lie in an archive under the name that is asked for. A link may lead to any, so a pipe's are all kept. */
const wishFor = (wanted: Bytes): Wish => {
  const name = basename(wanted);
  return ({ path, size }, kept) =>
    basename(path) === name ? placeFor(size, kept) : kept.isLastChance && 'disk';
};

/** Refuses an entry of another type. */
export function ofType(row: Row, type: number): Row {
  if (typeOf(row) === type) return row;
  const path = show(row.path);
  throw new ComposefsError('NOT_FOUND', `${path} is a ${typeName(row)}, not a ${typeName({ mode: type })}`, {
    path,
  });
}

/** Reads a file twice, so that no byte is given before all have been checked. */
export async function* checkedFirst(
  file: Row,
  read: () => Generator<Buffer>,
  run: RunOptions,
): AsyncGenerator<Uint8Array> {
  await paced(drained(read()), run);
  if (file.isExternal && !file.digest)
    run.onWarning?.(`the image has no digest for ${show(file.path)}, so only its size was checked`);
  // The second reading is checked too, in case the file changes meanwhile.
  yield* pacedItems(read(), run);
}

/** The data of the regular file at `path`, following symlinks within the tree. */
export async function* dataAt(source: Source, path: Bytes, request: PlanRequest): AsyncGenerator<Uint8Array> {
  const { run } = request;
  const { look, data } = await openSource(source, { ...request, toLookAt: 'part', wish: wishFor(path) });
  try {
    const { tree, row } = await look((image) => readPath(image, path, { followsLast: true, levels: 0 }));
    const file = ofType(new Row(tree.table, row), REGULAR);
    await data.gather([file]);
    yield* checkedFirst(file, () => data.chunksOf(file), run);
  } finally {
    await data.close();
  }
}
