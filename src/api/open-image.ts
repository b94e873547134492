// The public function `openImage`.
import type { RunOptions } from '../base/run.js';
import { openHandle, type ImageHandle } from '../check/inspect/image-handle.js';
import type { ImageInput } from '../formats/input/image-file.js';
import type { StorePaths } from '../store/reader.js';
import { argumentChecker } from './arguments/checker.js';
import { IMAGE, RUN_OPTIONS, runOf, TEXTS } from './arguments/schemas.js';

export interface OpenImageOptions extends RunOptions {
  /** Needed to read files that are not inline. */
  store?: StorePaths | undefined;
}

const checkOpenImageCall = argumentChecker<OpenImageOptions>('openImage', [IMAGE], {
  ...RUN_OPTIONS,
  store: TEXTS,
});

/**
 * Opens an image for calls in the manner of node:fs/promises. The `signal` holds for every call.
 * If the image is a regular file, a call reads only the blocks that it needs.
 */
export async function openImage(image: ImageInput, options: OpenImageOptions = {}): Promise<ImageHandle> {
  options = checkOpenImageCall(image, options);
  return openHandle(image, options.store, runOf(options));
}
