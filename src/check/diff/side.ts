// One of the two images that a diff compares.
import type { LaidOutImage, PlannedImage } from '../../build/pipeline/lay-out.js';
import type { ComparedSide, DiffResult } from './types.js';

/** An image as a side. Its tree is as reading it back would give, so that a source equals its own image. */
export async function sideOf(image: LaidOutImage & Partial<PlannedImage>): Promise<ComparedSide> {
  const { hash, formatVersion, traits, trace } = image;
  const [digest, tree] = [await image.digest(), await image.storedTree()];
  return {
    hash,
    formatVersion,
    digest,
    tree,
    trace,
    dropsHardlinks: traits?.dropsHardlinks,
    lacksData: !traits?.hasData,
  };
}

/** Whether the files' data could tell more. The code for that is loaded only then. */
export const hasOtherData = ({ causes }: DiffResult, withPatches: boolean | undefined): boolean =>
  causes.some(
    ({ cause }) => cause === 'content' || (withPatches && ['added', 'removed', 'type'].includes(cause)),
  );
