// The public function `list`.
import { typedPath } from '../base/escape.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { entriesAt } from '../check/inspect/entries.js';
import { lookAt } from '../check/inspect/look.js';
import type { Entry } from '../formats/tree/entry.js';
import { argumentChecker } from './arguments/checker.js';
import { BYTES, FLAG } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface ListOptions extends PinnedOptions {
  /** The root by default. Text takes a dump's escapes. */
  path?: string | Uint8Array | undefined;
  recursive?: boolean | undefined;
}

const checkListCall = argumentChecker<ListOptions>('list', [SOURCE], {
  ...PINNED_OPTIONS,
  path: BYTES,
  recursive: FLAG,
});

/** What a directory holds, or the one entry that is not a directory. Of an image, only the blocks needed are read. */
export async function list(source: Input, options: ListOptions = {}): Promise<Entry[]> {
  options = checkListCall(source, options);
  const { path = '/', recursive = false } = options;
  const resolved = resolveSource(source);
  return lookAt(resolved, { ...(await pinnedRequestOf(resolved, options)), toLookAt: 'part' }, (image) =>
    entriesAt(image, typedPath(path), recursive),
  );
}
