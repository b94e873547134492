// Pins that hold several platforms of a container image: which to take, and one result for them all.
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import type { PlannedImage } from '../../build/pipeline/lay-out.js';
import { bestFor, nameOf, parsePlatform, usualNameOf } from '../../build/sources/oci/platform.js';
import type { Source } from '../../build/sources/source.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import type { AddedAndRemoved, OfPlatforms } from '../diff/types.js';
import { PLATFORM_NAME, type Pin } from './file.js';

/** Undefined unless the pin is one of all platforms. */
export const platformInName = (pin: Pin): string | undefined =>
  pin.allPlatforms ? pin.options.platform : undefined;

/** Of the pins in one file, that which suits the platform, by default this machine's. */
export function findPin(pins: readonly Pin[], platform?: string): Pin | undefined {
  if (!pins[0]!.allPlatforms) return pins[0];
  const candidates = pins.map((pin) => ({ pin, platform: parsePlatform(pin.options.platform) }));
  return (
    pins.find(({ options }) => options.platform === platform) ??
    bestFor(parsePlatform(platform), candidates)[0]?.pin
  );
}

export function pinFor(file: string, pins: readonly Pin[], platform?: string): Pin {
  const pin = findPin(pins, platform);
  if (pin) return pin;
  const wanted = showText(nameOf(parsePlatform(platform)));
  throw new ComposefsError(
    'NOT_FOUND',
    `${showText(file)} pins nothing for ${wanted}; it has ${platformsIn(pins).join(', ')}`,
    { file },
  );
}

export const platformOf = ({ options: { platform } }: Pick<Pin, 'options'>): string | undefined =>
  platform && usualNameOf(parsePlatform(platform));

export const platformsIn = (pins: readonly Pin[]): string[] => pins.flatMap((pin) => platformOf(pin) ?? []);

/** The source's platforms for Linux, sorted. Undefined for a source that offers no choice. */
export async function platformsOf(source: Source, run: NetworkOptions): Promise<string[] | undefined> {
  const platforms = source.isReadOnce ? undefined : await source.platforms?.(run);
  const wrong = platforms?.find((platform) => !PLATFORM_NAME.test(platform));
  if (wrong !== undefined)
    throw invalidOption(
      `${showText(source.name)} has the platform "${showText(wrong)}", which is no name that a pin can hold`,
    );
  return platforms;
}

export function addedAndRemoved(
  before: readonly string[],
  after: readonly string[],
): AddedAndRemoved | undefined {
  const added = after.filter((one) => !before.includes(one));
  const removed = before.filter((one) => !after.includes(one));
  return added.length + removed.length > 0 ? { added, removed } : undefined;
}

/** One result for all platforms. Its own fields are those of the first result that ranks worst. */
export function joinPlatforms<Result>(
  platforms: Result[],
  gravity: (result: Result) => number,
  platformChanges?: AddedAndRemoved,
): Result & OfPlatforms<Result> {
  const worst = platforms.reduce((first, other) => (gravity(other) > gravity(first) ? other : first));
  return { ...worst, platforms, ...(platformChanges && { platformChanges }) };
}

/** Says so if a pin of one platform leaves others unguarded. */
export function warnOfOtherPlatforms({ applied, otherPlatforms = [] }: PlannedImage, run: RunOptions): void {
  if (otherPlatforms.length === 0 || applied.platform === undefined) return;
  run.onWarning?.(
    `the pin is for ${showText(applied.platform)} alone, so ${otherPlatforms.map(showText).join(', ')} can change unnoticed; --all-platforms of "cfs pin" holds each`,
  );
}

export const noCommonPlatform = ({ added, removed }: AddedAndRemoved): ComposefsError =>
  new ComposefsError(
    'WRONG_DIGEST',
    `the platforms were ${removed.join(', ')}, and are now ${added.join(', ') || 'none'}`,
  );
