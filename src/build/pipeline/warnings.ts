// Warnings about the files that a job writes beside its result: an image, a store or a cache.
import { toBytes } from '../../base/bytes.js';
import { showText } from '../../base/escape.js';
import { pathInside } from '../../system/files/filesystem.js';
import type { Source, SourceTraits } from '../sources/source.js';
import type { PlanRequest } from './read.js';

/** Warns of each output that lies in a source directory and is not excluded. `outputs` has the paths by what they are. */
export function warnIfInsideSource(
  { directory }: Source,
  outputs: Record<string, string | undefined>,
  { exclusion, run }: Pick<PlanRequest, 'exclusion' | 'run'>,
): void {
  if (directory === undefined) return;
  for (const [what, path] of Object.entries(outputs)) {
    const inside = path === undefined || path === '-' ? undefined : pathInside(directory, path);
    if (inside === undefined || exclusion?.coversWithParents(toBytes(inside))) continue;
    run.onWarning?.(
      `the ${what} lies inside the source, so the next build will take it in and get another digest; move it, or exclude /${showText(inside)}`,
    );
  }
}

/** Warns of a cache that none of a job's sources can use. */
export function warnIfCacheUnused(
  sides: readonly { source: Source; traits: SourceTraits }[],
  { image, run }: Pick<PlanRequest, 'image' | 'run'>,
): void {
  const isOstree = image.profile === 'ostree';
  if (sides.some(({ source, traits }) => (isOstree ? source.directory !== undefined : traits.usesCache)))
    return;
  const subject = sides.length === 1 ? 'the source is not' : 'neither source is';
  run.onWarning?.(
    isOstree
      ? 'with --profile ostree, --cache has an effect only on a directory'
      : `--cache has no effect, because ${subject} a directory or a container image`,
  );
}
