// The public function `measureFile`.
import { chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import type { RunOptions } from '../base/run.js';
import { fileDigest } from '../check/inspect/file-digest.js';
import { withoutUrl, type GivenBytes } from '../system/streams/given-streams.js';
import { argumentChecker } from './arguments/checker.js';
import { IMAGE, RUN_OPTIONS, runOf, TEXT } from './arguments/schemas.js';

export interface MeasureOptions extends RunOptions {
  hash?: HashAlgorithm | undefined;
}

const checkMeasureFileCall = argumentChecker<MeasureOptions>('measureFile', [IMAGE], {
  ...RUN_OPTIONS,
  hash: TEXT,
});

/** Any file's fs-verity digest, in hex. */
export async function measureFile(
  input: string | URL | GivenBytes,
  options: MeasureOptions = {},
): Promise<string> {
  options = checkMeasureFileCall(input, options);
  return fileDigest(withoutUrl(input), chosenHash(options), runOf(options));
}
