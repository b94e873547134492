// Reads two sources in the same way, and compares their images.
import { closing } from '../../base/closing.js';
import type { PlannedImage } from '../../build/pipeline/lay-out.js';
import { planReading } from '../../build/pipeline/plan.js';
import { readSource, type PlanRequest } from '../../build/pipeline/read.js';
import { warnIfInsideSource } from '../../build/pipeline/warnings.js';
import { LayerTrace } from '../../build/sources/oci/trace.js';
import type { Source } from '../../build/sources/source.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import type { DiffResult } from '../diff/types.js';
import { impliedProfile, warnOfMixedSides } from '../ostree/diff.js';
import { wishOfPackages } from '../packages/read.js';
import { review, sideOfReading, type ReviewOptions, type ReviewSide } from '../review.js';

export interface DiffJob {
  request: PlanRequest;
  review: ReviewOptions;
}

export interface SourceSide extends ReviewSide {
  planned: PlannedImage;
}

/** The caller closes the reading's `data`. */
export async function readSide(source: Source, given: PlanRequest): Promise<SourceSide> {
  const request = { ...given, trace: new LayerTrace(), wish: wishOfPackages };
  warnIfInsideSource(source, { cache: request.cache?.path }, request);
  const reading = await readSource(source, request);
  try {
    const planned = await planReading(reading, request);
    return { ...(await sideOfReading(planned, reading)), planned };
  } catch (error) {
    await reading.data.close();
    throw error;
  }
}

export async function diffSources(sources: readonly [Source, Source], job: DiffJob): Promise<DiffResult> {
  const { image, run } = job.request;
  // Both sides share one exclusion, so we warn of a pattern only if it matches on neither.
  const request = { ...job.request, exclusion: await Exclusion.of(image) };
  // A source with a profile of its own is read last, since the other side decides whether that applies.
  const readsBFirst = sources[0].ownProfile !== undefined && !sources[1].ownProfile;
  const [early, late] = readsBFirst ? [sources[1], sources[0]] : sources;
  const first = await readSide(early, request);
  return closing(first.reading.data, async () => {
    const profile = image.profile ?? impliedProfile(late, first.planned, first.tree);
    const second = await readSide(late, { ...request, image: { ...image, profile } });
    const [a, b] = readsBFirst ? [second, first] : [first, second];
    return closing(second.reading.data, () => {
      if (!image.profile) warnOfMixedSides([a, b], run);
      request.exclusion?.warnOfUnused(run);
      return review(a, b, job.review, image);
    });
  });
}
