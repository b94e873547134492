// Which format version an image gets.
// See "Versions" in docs/image-format.md.
import type { ImageOptions } from '../options/image-options.js';
import { isLikeComposefsRs } from '../options/profiles.js';

/** The options that decide the format. */
export type VersionOptions = Pick<ImageOptions, 'minVersion' | 'maxVersion' | 'formatVersion' | 'profile'>;

export const hasVersionOption = ({ minVersion, maxVersion, formatVersion }: VersionOptions): boolean =>
  (minVersion ?? maxVersion ?? formatVersion) !== undefined;

/** The version that was asked for, or 1 for composefs-rs. Else the least allowed, or the most if there is a whiteout. */
export function chooseVersion(options: VersionOptions, hasWhiteout: boolean): number {
  if (options.formatVersion !== undefined || isLikeComposefsRs(options)) return options.formatVersion ?? 1;
  const { minVersion = 0, maxVersion = hasVersionOption(options) ? 0 : 1 } = options;
  return hasWhiteout ? Math.max(minVersion, maxVersion) : minVersion;
}

/** The fewest options that give a tree this version again. */
export function optionsForVersion(version: number, hasWhiteout: boolean): VersionOptions {
  if (version > 1 || version === chooseVersion({}, hasWhiteout)) return {};
  return version === 1 ? { minVersion: 1 } : { maxVersion: 0 };
}
