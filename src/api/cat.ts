// The public function `cat`.
import type { RunOptions } from '../base/run.js';
import { checkedData, findFile } from '../check/inspect/file-data.js';
import type { ImageInput } from '../formats/input/image-file.js';
import type { StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { BYTES, IMAGE, RUN_OPTIONS, runOf, TEXTS } from './arguments/schemas.js';

export interface CatOptions extends RunOptions {
  store?: StorePaths | undefined;
}

const checkCatCall = argumentChecker<CatOptions>('cat', [IMAGE, BYTES], { ...RUN_OPTIONS, store: TEXTS });

/** A file's data, following symlinks within the image. Nothing is given until all of it has been checked. */
export async function* cat(
  image: ImageInput,
  path: string | Uint8Array,
  options: CatOptions = {},
): AsyncGenerator<Uint8Array> {
  options = checkCatCall(image, path, options);
  const run = runOf(options);
  yield* checkedData(await findFile(image, path, run), options.store, run);
}
