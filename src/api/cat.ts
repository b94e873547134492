// The public function `cat`.
import { typedPath } from '../base/escape.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { dataAt } from '../check/inspect/file-data.js';
import type { StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { BYTES, TEXTS } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface CatOptions extends PinnedOptions {
  /** Needed for an image or a dump, unless the file is inline. */
  store?: StorePaths | undefined;
}

const checkCatCall = argumentChecker<CatOptions>('cat', [SOURCE, BYTES], { ...PINNED_OPTIONS, store: TEXTS });

/** A file's data, following symlinks within the tree. Nothing is given until all of it has been checked. */
export async function* cat(
  source: Input,
  path: string | Uint8Array,
  options: CatOptions = {},
): AsyncGenerator<Uint8Array> {
  options = checkCatCall(source, path, options);
  const stores = [options.store ?? []].flat();
  const resolved = resolveSource(source);
  yield* dataAt(resolved, typedPath(path), { ...(await pinnedRequestOf(resolved, options)), stores });
}
