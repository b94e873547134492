// The public function `build`.
import { writeImage, type BuildResult } from '../build/pipeline/write-image.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { checkDistinct } from '../system/files/filesystem.js';
import { withOutput, type Output } from '../system/streams/given-streams.js';
import type { VerityMode } from '../system/verity/kernel.js';
import { CACHE_OPTIONS, withCache, type CacheOptions } from './arguments/cache-options.js';
import { argumentChecker } from './arguments/checker.js';
import { OUTPUT, runOf, TEXT } from './arguments/schemas.js';
import { PINNED_OPTIONS, pinnedRequestOf, SOURCE, type PinnedOptions } from './arguments/source-options.js';

export interface BuildOptions extends PinnedOptions, CacheOptions {
  /** The directory that gets the files' data. */
  store?: string | undefined;
  /** Whether the objects and the image get the kernel's fs-verity. The default is `try`. */
  verity?: VerityMode | undefined;
}

const checkBuildCall = argumentChecker<BuildOptions>('build', [SOURCE, OUTPUT], {
  ...PINNED_OPTIONS,
  ...CACHE_OPTIONS,
  store: TEXT,
  verity: TEXT,
});

/** Writes the image, and fills the store. `image` may be `-`, for standard output. */
export async function build(input: Input, image: Output, options: BuildOptions = {}): Promise<BuildResult> {
  options = checkBuildCall(input, image, options);
  const { store, pin, verity = 'try' } = options;
  const run = runOf(options);
  return withOutput(image, run, async (output) => {
    const source = resolveSource(input);
    for (const file of [pin, options.cache])
      if (file !== undefined && typeof output === 'string') checkDistinct(file, output);
    const request = await pinnedRequestOf(source, options, 'no image was written');
    const target = { output, store, objectVerity: verity, imageVerity: verity };
    // A build gives every source the options, an image too.
    return withCache(options, run, (cache) =>
      writeImage(source, target, { ...request, keepsImage: false, cache }),
    );
  });
}
