// The public function `inspect`.
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { lookAt } from '../check/inspect/look.js';
import { inspectImage, type InspectResult } from '../check/inspect/summary.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface InspectOptions extends SourceOptions {
  /** Also list every record. */
  layout?: boolean | undefined;
}

const checkInspectCall = argumentChecker<InspectOptions>('inspect', [SOURCE], {
  ...SOURCE_OPTIONS,
  layout: FLAG,
});

/** Describes a source's image: its digest, its format, and what its tree holds. */
export async function inspect(source: Input, options: InspectOptions = {}): Promise<InspectResult> {
  options = checkInspectCall(source, options);
  return lookAt(resolveSource(source), { ...requestOf(options), toLookAt: 'whole' }, (image, hash) =>
    inspectImage(image, hash, options.layout),
  );
}
