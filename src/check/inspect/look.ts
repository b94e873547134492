// Opens the image of any source for `ls`, `cat` and `inspect`, so that they show just what a build would give.
import { chosenHash, type HashAlgorithm } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { withinFile } from '../../base/errors.js';
import type { Steps } from '../../base/steps.js';
import { readSource, type PlanRequest } from '../../build/pipeline/read.js';
import type { SourceData } from '../../build/sources/data.js';
import type { Reading } from '../../build/sources/reading.js';
import type { Source } from '../../build/sources/source.js';
import { streamSource } from '../../build/sources/stream/source.js';
import { openImage, type Image } from '../../formats/erofs/read/image.js';
import { isRegular } from '../../formats/input/image-file.js';
import { flagsFor } from '../../formats/options/rules.js';
import { paced, pacedJoin } from '../../system/process/pace.js';

interface OpenedSource {
  /** Runs steps on the image, and names the source in their errors. */
  look: <T>(steps: (image: Image) => Steps<T>) => Promise<T>;
  /** The hash of the image's digest. */
  hash: HashAlgorithm;
  /** The caller closes it. */
  data: SourceData;
}

async function imageOf(
  reading: Reading,
  request: PlanRequest,
): Promise<{ image: Image; hash: HashAlgorithm }> {
  const { image, run } = request;
  if (reading.content.image && !request.approve) {
    const unused = flagsFor({ ...image, hash: undefined });
    if (unused.length > 0)
      run.onWarning?.(`an image is shown as it is, so this has no effect: ${unused.join(' ')}`);
    return { image: reading.content.image, hash: chosenHash(image) };
  }
  const planned = await (await import('../../build/pipeline/plan.js')).planReading(reading, request);
  reading.request.exclusion?.warnOfUnused(run);
  return { image: openImage(await pacedJoin(planned.chunks(), planned.size, run)), hash: planned.hash };
}

export async function openSource(given: Source, request: PlanRequest): Promise<OpenedSource> {
  // A file wins over every prefix here, even `oci:`, as it does for each command that takes an image.
  const source = given.text !== undefined && isRegular(given.text) ? streamSource(given.text) : given;
  const reading = await readSource(source, request.approve ? { ...request, toLookAt: 'whole' } : request);
  try {
    const { image, hash } = await imageOf(reading, request);
    return {
      hash,
      data: reading.data,
      look: (steps) => withinFile(source.name, () => paced(steps(image), request.run)),
    };
  } catch (error) {
    await reading.data.close();
    throw error;
  }
}

/** For a job that needs no file's data. */
export async function lookAt<T>(
  source: Source,
  request: PlanRequest,
  steps: (image: Image, hash: HashAlgorithm) => Steps<T>,
): Promise<T> {
  const { look, hash, data } = await openSource(source, request);
  return closing(data, () => look((image) => steps(image, hash)));
}
