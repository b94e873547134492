// Checks a source against a pin, on each platform that the pin holds.
import { showText } from '../../base/escape.js';
import { planReading } from '../../build/pipeline/plan.js';
import { withReading } from '../../build/pipeline/read.js';
import { LayerTrace } from '../../build/sources/oci/trace.js';
import type { Input, Source } from '../../build/sources/source.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { flagsFor } from '../../formats/options/rules.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import { wishOfPackages } from '../packages/read.js';
import type { ReviewOptions } from '../review.js';
import { acceptCommand } from './advice.js';
import { readPins, type Pin } from './file.js';
import { checkAgreement } from './hold.js';
import { judge } from './judge.js';
import { sourceOfPin } from './paths.js';
import {
  addedAndRemoved,
  joinPlatforms,
  noCommonPlatform,
  pinFor,
  platformOf,
  platformsIn,
  platformsOf,
  warnOfOtherPlatforms,
} from './platforms.js';
import type { CheckResult } from './result.js';

export interface CheckJob {
  file: string;
  source: Input | undefined;
  /** Chooses from a pin of all platforms. */
  platform: string | undefined;
  /** The image options that were given beside the pin, and must agree with it. */
  image: ImageOptions | undefined;
  stores: string[];
  review: ReviewOptions;
  run: NetworkOptions;
}

function checkOne(pin: Pin, source: Source, job: CheckJob): Promise<CheckResult> {
  const { file, stores, run } = job;
  const request = { image: pin.options, run, stores, trace: new LayerTrace(), wish: wishOfPackages };
  return withReading(source, request, async (reading) => {
    // A pin's exclusions were looked at when it was made, so none is warned of.
    const planned = await planReading(reading);
    if (
      job.source !== undefined &&
      planned.wasImage &&
      flagsFor({ ...pin.options, hash: undefined }).length > 0
    )
      run.onWarning?.(
        'the pinned options were applied to the image; to check the unchanged file against the pin, use "cfs verify IMAGE --pin FILE"',
      );
    if (!pin.allPlatforms) warnOfOtherPlatforms(planned, run);
    return judge(file, pin, planned, { ...job.review, reading, stores, provesManifest: true });
  });
}

export async function checkPins(job: CheckJob): Promise<CheckResult> {
  const { file, platform, image = {}, run } = job;
  const pins = await readPins(file, run);
  const first = platform === undefined ? pins[0]! : pinFor(file, pins, platform);
  checkAgreement(file, first, image);
  const source = sourceOfPin(file, first.source, job.source);
  if (!first.allPlatforms) return checkOne(first, source, job);
  const offered = platform === undefined ? await platformsOf(source, run) : undefined;
  if (!offered) {
    const pin = pinFor(file, pins, platform);
    if (platform === undefined && pins.length > 1)
      run.onWarning?.(
        `${showText(source.name)} offers no choice of platforms, so only ${pin.options.platform!} is checked; --platform chooses another`,
      );
    return checkOne(pin, source, job);
  }
  const changes = addedAndRemoved(platformsIn(pins), offered);
  const results = [];
  for (const pin of pins)
    if (offered.includes(platformOf(pin)!)) results.push(await checkOne(pin, source, job));
  if (results.length === 0) throw noCommonPlatform(changes!);
  const result = joinPlatforms(
    results,
    ({ ok, digest, expected }) => (!ok ? 2 : Number(digest !== expected)),
    changes,
  );
  return changes ? { ...result, ok: false, accept: acceptCommand(file, first, source, run) } : result;
}
