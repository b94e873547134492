import { checkInteger } from '../base/run.js';

export interface VersionOptions {
  /** The format version, 0 or 1. Once this or `maxVersion` is given, the other defaults to 0. */
  minVersion?: number;
  /** A tree that holds a whiteout raises the version up to this. With neither option, it is 1. */
  maxVersion?: number;
}

export const hasVersionOption = ({ minVersion, maxVersion }: VersionOptions): boolean =>
  (minVersion ?? maxVersion) !== undefined;

export function checkVersionOptions({ minVersion, maxVersion }: VersionOptions): void {
  checkInteger('--min-version', minVersion, 0, 1);
  checkInteger('--max-version', maxVersion, 0, 1);
}

export function chooseVersion(options: VersionOptions, hasWhiteout: boolean): number {
  const { minVersion = 0, maxVersion = hasVersionOption(options) ? 0 : 1 } = options;
  return hasWhiteout ? Math.max(minVersion, maxVersion) : minVersion;
}

/** The fewest options that give a tree this version again. */
export function optionsForVersion(version: number, hasWhiteout: boolean): VersionOptions {
  if (version > 1 || version === chooseVersion({}, hasWhiteout)) return {};
  return version === 1 ? { minVersion: 1 } : { maxVersion: 0 };
}
