// This package's version and directory.
import { dirname } from 'node:path';
import { requireHere } from '../here.js';

export const packageVersion = (): string =>
  (requireHere('../../package.json') as { version: string }).version;

export const packageRoot = (): string => dirname(requireHere.resolve('../../package.json'));

/** False for the library once a user's bundler has taken it out of the package. */
export function isInPackage(): boolean {
  try {
    return (requireHere('../../package.json') as { name?: unknown }).name === 'composefs-toolchain';
  } catch {
    return false;
  }
}
