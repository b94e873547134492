// The public function `build`.
import { writeImage, type BuildResult } from '../build/pipeline/write-image.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { checkDistinct } from '../system/files/filesystem.js';
import { withOutput, type Output } from '../system/streams/given-streams.js';
import type { VerityMode } from '../system/verity/kernel.js';
import { CACHE_OPTIONS, withCache, type CacheOptions } from './arguments/cache-options.js';
import { argumentChecker } from './arguments/checker.js';
import { OUTPUT, TEXT } from './arguments/schemas.js';
import { requestOf, SOURCE, SOURCE_OPTIONS, type SourceOptions } from './arguments/source-options.js';

export interface BuildOptions extends SourceOptions, CacheOptions {
  /** The directory that gets the files' data. */
  store?: string | undefined;
  /** Whether the objects and the image get the kernel's fs-verity. The default is `try`. */
  verity?: VerityMode | undefined;
  /** Build with this pin file's options, and publish no image unless it has the pinned digest. */
  pin?: string | undefined;
}

const checkBuildCall = argumentChecker<BuildOptions>('build', [SOURCE, OUTPUT], {
  ...SOURCE_OPTIONS,
  ...CACHE_OPTIONS,
  store: TEXT,
  verity: TEXT,
  pin: TEXT,
});

/** Writes the image, and fills the store. `image` may be `-`, for standard output. */
export async function build(input: Input, image: Output, options: BuildOptions = {}): Promise<BuildResult> {
  options = checkBuildCall(input, image, options);
  const { store, pin, verity = 'try' } = options;
  const given = requestOf(options);
  return withOutput(image, given.run, async (output) => {
    const source = resolveSource(input);
    for (const file of [pin, options.cache])
      if (file !== undefined && typeof output === 'string') checkDistinct(file, output);
    const pinned =
      pin === undefined
        ? undefined
        : await (await import('../check/pin/judge.js')).holdToPin(pin, given, store);
    const target = { output, store, objectVerity: verity, imageVerity: verity, approve: pinned?.approve };
    return withCache(options, given.run, (cache) =>
      writeImage(source, target, { ...(pinned?.request ?? given), cache }),
    );
  });
}
