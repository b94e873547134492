// The public function `list`.
import type { RunOptions } from '../base/run.js';
import { entriesAt } from '../check/inspect/entries.js';
import type { ImageInput } from '../formats/input/image-file.js';
import type { Entry } from '../formats/tree/entry.js';
import { argumentChecker } from './arguments/checker.js';
import { BYTES, FLAG, IMAGE, RUN_OPTIONS, runOf } from './arguments/schemas.js';

export interface ListOptions extends RunOptions {
  /** The root by default. Text takes a dump's escapes. */
  path?: string | Uint8Array | undefined;
  recursive?: boolean | undefined;
}

const checkListCall = argumentChecker<ListOptions>('list', [IMAGE], {
  ...RUN_OPTIONS,
  path: BYTES,
  recursive: FLAG,
});

/** What a directory holds, or the one entry that is not a directory. Only the blocks needed are read. */
export async function list(image: ImageInput, options: ListOptions = {}): Promise<Entry[]> {
  options = checkListCall(image, options);
  const { path = '/', recursive = false } = options;
  return entriesAt(image, path, recursive, runOf(options));
}
