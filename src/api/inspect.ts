// The public function `inspect`.
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { lookAt } from '../check/inspect/look.js';
import { inspectImage, type InspectResult } from '../check/inspect/summary.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface InspectOptions extends PinnedOptions {
  /** Also list every record. */
  layout?: boolean | undefined;
}

const checkInspectCall = argumentChecker<InspectOptions>('inspect', [SOURCE], {
  ...PINNED_OPTIONS,
  layout: FLAG,
});

/** Describes a source's image: its digest, its format, and what its tree holds. */
export async function inspect(source: Input, options: InspectOptions = {}): Promise<InspectResult> {
  options = checkInspectCall(source, options);
  const resolved = resolveSource(source);
  return lookAt(
    resolved,
    { ...(await pinnedRequestOf(resolved, options)), toLookAt: 'whole' },
    (image, hash) => inspectImage(image, hash, options.layout),
  );
}
