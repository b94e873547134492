// Stands in for system/here.ts in the library, which a user's bundler must be able to take with all that it needs.
import { HASH_PACKAGES } from '../hash-packages.js';

/** The bundle's first lines define these two. A bundler leaves them alone, since it cannot tell what they load. */
declare const requireAtRunTime: (name: string) => unknown;
declare const importAtRunTime: (name: string) => Promise<unknown>;

export function requireHere(name: string): unknown {
  return HASH_PACKAGES[name]?.() ?? requireAtRunTime(name);
}

requireHere.resolve = (name: string): string => (requireAtRunTime as NodeJS.Require).resolve(name);

export const importHere = (name: string): Promise<unknown> => importAtRunTime(name);
