// Makes a job follow a pin: it takes the pinned options, and stops if the digest is another.
import { existsSync } from 'node:fs';
import { invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { PlanRequest } from '../../build/pipeline/read.js';
import { LayerTrace } from '../../build/sources/oci/trace.js';
import type { Source } from '../../build/sources/source.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { isLikeComposefsRs } from '../../formats/options/profiles.js';
import { releaseOf } from '../../formats/options/releases.js';
import { flagsFor, OPTION_NAMES, withFilesMoved } from '../../formats/options/rules.js';
import { Exclusion } from '../../formats/tree/exclusion.js';
import { wishOfPackages } from '../packages/read.js';
import { readPins, type Pin } from './file.js';
import { judge } from './judge.js';
import { besidePin, pathFromPin, sourceTextFor } from './paths.js';
import { pinFor } from './platforms.js';
import { PinMismatchError } from './result.js';

/** Throws if an image option that was given differs from the pin's. */
export function checkAgreement(file: string, pin: Pin, options: ImageOptions): void {
  const typed = withFilesMoved(options, (path) => besidePin(file, pathFromPin(file, path)));
  const inPin = {
    ...pin.options,
    ...(isLikeComposefsRs(pin.options) && { composefsRs: releaseOf(pin.options) }),
  };
  for (const name of OPTION_NAMES) {
    if (name === 'platform' && pin.allPlatforms) continue;
    const asGiven = name === 'hash' ? { ...typed, profile: pin.options.profile } : typed;
    const [given, pinned] = [asGiven, inPin].map((from) => flagsFor(from, [name]).join(' '));
    const isGiven = given !== '' || (name === 'hash' && options.hash !== undefined);
    if (isGiven && given !== pinned)
      throw invalidOption(
        `${given || '--hash'} differs from the options in ${showText(file)}; leave it out, or pin again`,
      );
  }
}

/** The request with the pin's options. A finished image has had them already, so it stays as it is. */
export async function withPinnedOptions(
  file: string,
  pin: Pin,
  source: Source,
  given: PlanRequest,
): Promise<PlanRequest> {
  checkAgreement(file, pin, given.image);
  return {
    ...given,
    image: pin.options,
    sourceDateEpoch: undefined,
    exclusion: await Exclusion.of(pin.options, true),
    keepsImage: sourceTextFor(file, source) !== pin.source,
  };
}

/** The same, with the step that stops the job on a mismatch. `stores` may have the files of the pinned build. */
export async function holdToPin(
  file: string,
  source: Source,
  given: PlanRequest,
  stores: readonly string[],
  outcome?: string,
): Promise<PlanRequest> {
  const pin = pinFor(file, await readPins(file, given.run), given.image.platform);
  return {
    ...(await withPinnedOptions(file, pin, source, given)),
    trace: new LayerTrace(),
    wish: wishOfPackages,
    async approve(planned, reading) {
      const result = await judge(file, pin, planned, {
        reading,
        stores: stores.filter((store) => existsSync(store)),
      });
      if (!result.ok) throw new PinMismatchError(result, outcome);
    },
  };
}
