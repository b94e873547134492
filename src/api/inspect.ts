// The public function `inspect`.
import { chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import type { RunOptions } from '../base/run.js';
import { inspectImage, type InspectResult } from '../check/inspect/summary.js';
import type { ImageInput } from '../formats/input/image-file.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, IMAGE, RUN_OPTIONS, runOf, TEXT } from './arguments/schemas.js';

export interface InspectOptions extends RunOptions {
  /** The algorithm of the image's own digest. The default is `sha256`. */
  hash?: HashAlgorithm | undefined;
  /** Also list every record. */
  layout?: boolean | undefined;
}

const checkInspectCall = argumentChecker<InspectOptions>('inspect', [IMAGE], {
  ...RUN_OPTIONS,
  hash: TEXT,
  layout: FLAG,
});

/** Describes an image: its digest, its format, and what its tree holds. */
export async function inspect(image: ImageInput, options: InspectOptions = {}): Promise<InspectResult> {
  options = checkInspectCall(image, options);
  return inspectImage(image, { hash: chosenHash(options), layout: options.layout }, runOf(options));
}
