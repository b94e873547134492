import { createRequire } from 'node:module';
import { dirname } from 'node:path';

/** Resolves from a folder two levels below the package's root, which is also where the bundles lie. */
export const requireHere = createRequire(import.meta.url);

export const packageVersion = (): string =>
  (requireHere('../../package.json') as { version: string }).version;

export const packageRoot = (): string => dirname(requireHere.resolve('../../package.json'));
