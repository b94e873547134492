// A diff in which a pin is a side, or gives the options for the sources.
import { closing } from '../../base/closing.js';
import type { Source } from '../../build/sources/source.js';
import { passes } from '../diff/policy.js';
import type { DiffResult } from '../diff/types.js';
import { readPins, type Pin } from '../pin/file.js';
import { checkAgreement, withPinnedOptions } from '../pin/hold.js';
import { isPinFile } from '../pin/paths.js';
import {
  addedAndRemoved,
  joinPlatforms,
  noCommonPlatform,
  pinFor,
  platformsIn,
  platformsOf,
  warnOfOtherPlatforms,
} from '../pin/platforms.js';
import { readSideOfPin, reviewPinned, withOptionChanges } from '../pin/side.js';
import type { ReviewSide } from '../review.js';
import { readSide, type DiffJob } from './sources.js';

/** A pin file that has been read. */
interface PinFile {
  file: string;
  pins: Pin[];
}

type Side = Source | PinFile;

const isPin = (side: Side): side is PinFile => 'pins' in side;

/** `lender` gives the sources their options. */
async function diffOn(
  platform: string | undefined,
  sides: Side[],
  lender: PinFile,
  job: DiffJob,
): Promise<DiffResult> {
  const { stores = [], run, image } = job.request;
  const pinOf = ({ file, pins }: PinFile): Pin => pinFor(file, pins, platform);
  checkAgreement(lender.file, pinOf(lender), image);
  const open = async (side: Side): Promise<ReviewSide> => {
    if (isPin(side)) return readSideOfPin(side.file, pinOf(side), stores, run);
    const read = await readSide(side, await withPinnedOptions(lender.file, pinOf(lender), side, job.request));
    if (!pinOf(lender).allPlatforms) warnOfOtherPlatforms(read.planned, run);
    return read;
  };
  const a = await open(sides[0]!);
  const result = await closing(a.reading.data, async () => {
    const b = await open(sides[1]!);
    return closing(b.reading.data, () => reviewPinned(a, b, job.review));
  });
  const pins = sides
    .map((side) => (isPin(side) ? side : lender))
    .map((one) => ({ file: one.file, pin: pinOf(one) }));
  const chosen = pinOf(lender).options.platform;
  return { ...withOptionChanges(result, ...pins), ...(chosen !== undefined && { platform: chosen }) };
}

export async function diffWithPins(
  sources: readonly Source[],
  given: string | undefined,
  job: DiffJob,
): Promise<DiffResult> {
  const { run, image } = job.request;
  const read = async (file: string): Promise<PinFile> => ({ file, pins: await readPins(file, run) });
  const sides: Side[] = [];
  for (const source of sources) sides.push(isPinFile(source) ? await read(source.path!) : source);
  const lender = given === undefined ? sides.findLast(isPin)! : await read(given);
  const holdsAll = [lender, ...sides.filter(isPin)].some(({ pins }) => pins[0]!.allPlatforms);
  if (!holdsAll || image.platform !== undefined) return diffOn(image.platform, sides, lender, job);

  const lists = [];
  for (const side of sides)
    lists.push(isPin(side) ? platformsIn(side.pins) : ((await platformsOf(side, run)) ?? []));
  const [before = [], after = []] = lists;
  if (before.length === 0 || after.length === 0) {
    const result = await diffOn(undefined, sides, lender, job);
    run.onWarning?.(
      `one side has no list of platforms, so only ${result.platform!} is compared; --platform chooses another`,
    );
    return result;
  }
  const changes = addedAndRemoved(before, after);
  const results = [];
  for (const platform of before)
    if (after.includes(platform)) results.push(await diffOn(platform, sides, lender, job));
  if (results.length === 0) throw noCommonPlatform(changes!);
  const result = joinPlatforms(results, (one) => (passes(one) ? Number(!one.same) : 2), changes);
  return changes
    ? { ...result, same: false, ...(result.policy && { policy: { ...result.policy, ok: false } }) }
    : result;
}
