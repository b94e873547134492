// Warnings that several jobs give: about their outputs, their cache and their digest.
import { toBytes } from '../../base/bytes.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { profileOf } from '../../formats/options/profiles.js';
import type { Source } from '../sources/source.js';
import type { PlannedImage } from './lay-out.js';
import type { PlanRequest } from './read.js';

/** Warns of each output that lies in a source directory and is not excluded. `outputs` has the paths by what they are. */
export function warnIfInsideSource(
  source: Source,
  outputs: Record<string, string | undefined>,
  { exclusion, run }: Pick<PlanRequest, 'exclusion' | 'run'>,
): void {
  for (const [what, path] of Object.entries(outputs)) {
    const inside = path === undefined || path === '-' ? undefined : source.pathInTree?.(path);
    if (inside === undefined || exclusion?.coversWithParents(toBytes(inside))) continue;
    run.onWarning?.(
      `the ${what} lies inside the source, so the next build will take it in and get another digest; move it, or exclude /${showText(inside)}`,
    );
  }
}

/** Warns of a cache that none of a job's sources has used. */
export function warnIfCacheUnused({ cache, image, run }: PlanRequest, subject = 'the source is not'): void {
  if (!cache || cache.isUsed) return;
  run.onWarning?.(
    profileOf(image).namesObjects || image.normalize?.length
      ? `with ${image.normalize?.length ? '--normalize' : `--profile ${image.profile}`}, --cache has an effect only on a directory`
      : `--cache has no effect, because ${subject} a directory or a container image`,
  );
}

/** Warns if the tool that the source belongs to would give another digest. */
export function warnIfProfileLacks({ traits, applied }: PlannedImage, { onWarning }: RunOptions): void {
  if (traits.withoutProfile && applied.profile === undefined) onWarning?.(traits.withoutProfile);
}
