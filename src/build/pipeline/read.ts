// The pipeline's first step: from a request to a source that has been read.
import { chosenHash } from '../../base/algorithms.js';
import { invalidOption } from '../../base/errors.js';
import { checkInteger } from '../../base/run.js';
import { checkNetworkOptions, type NetworkOptions } from '../../remote/http/options.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { withProfileDefaults } from '../profiles/profile.js';
import { KeptFiles } from '../sources/kept-files.js';
import type { ReadAids, ReadRequest, Source, SourceContent } from '../sources/source.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { checkImageOptions } from './check-options.js';

/** What a job asks of the pipeline. */
export interface PlanRequest extends ReadAids {
  image: ImageOptions;
  run: NetworkOptions;
  /** The default for `clampMtime`. It leaves a source that is an image as it is. */
  sourceDateEpoch?: number | undefined;
  /** Like `minVersion`, but it leaves a source that is an image as it is. */
  minVersionForTrees?: number | undefined;
  /** Where the profile ostree finds the data that the source lacks. */
  stores?: readonly string[] | undefined;
  /** Keep the xattrs that a profile drops, as old releases of bootc did. */
  keepsAllXattrs?: boolean | undefined;
}

/** A source with its content, and the request with its defaults filled in. */
export interface Reading {
  source: Source;
  content: SourceContent;
  request: PlanRequest & ReadRequest;
}

export function checkRequest({ image, run, sourceDateEpoch }: PlanRequest): void {
  checkImageOptions(image);
  checkNetworkOptions(run);
  checkInteger('--threads', run.threads, 1, 2 ** 31 - 1);
  checkInteger('SOURCE_DATE_EPOCH', sourceDateEpoch, 0, Number.MAX_SAFE_INTEGER);
}

export async function readSource(source: Source, asked: PlanRequest): Promise<Reading> {
  checkRequest(asked);
  const image = withProfileDefaults(asked.image);
  const request = {
    ...asked,
    image,
    hash: chosenHash(image),
    exclusion: asked.exclusion ?? (await Exclusion.of(image)),
    kept: asked.kept ?? (image.profile === 'bootc' ? new KeptFiles({}) : undefined),
  };
  if (source.hash && image.hash && source.hash !== image.hash)
    throw invalidOption(
      `the tree has ${source.hash} digests; for ${image.hash}, read its files into it with the option hash`,
    );
  return { source, content: await source.read(request), request };
}
