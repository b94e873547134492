// The public function `openImage`.
import type { RunOptions } from '../base/run.js';
import { openHandle, type ImageHandle } from '../check/inspect/image-handle.js';
import { holdImage } from '../check/pin/expectation.js';
import { nameOfImage, readImageFile, type ImageInput } from '../formats/input/image-file.js';
import type { StorePaths } from '../store/reader.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { argumentChecker } from './arguments/checker.js';
import { IMAGE, RUN_OPTIONS, runOf, TEXT, TEXTS } from './arguments/schemas.js';

export interface OpenImageOptions extends RunOptions {
  /** Needed to read files that are not inline. */
  store?: StorePaths | undefined;
  /** A pin file that must hold the image's digest. The whole image is then read at once. */
  pin?: string | undefined;
}

const checkOpenImageCall = argumentChecker<OpenImageOptions>('openImage', [IMAGE], {
  ...RUN_OPTIONS,
  store: TEXTS,
  pin: TEXT,
});

/**
 * Opens an image for calls in the manner of node:fs/promises. The `signal` holds for every call.
 * If the image is a regular file, a call reads only the blocks that it needs.
 */
export async function openImage(image: ImageInput, options: OpenImageOptions = {}): Promise<ImageHandle> {
  options = checkOpenImageCall(image, options);
  const [{ pin, store }, run] = [options, runOf(options)];
  if (pin === undefined) return openHandle(image, store, run);
  const data = await readImageFile(withoutUrl(image), run);
  await holdImage(pin, nameOfImage(withoutUrl(image)), data, run);
  return openHandle(data, store, run);
}
