// Stands in for system/here.ts in the library, which a user's bundler must be able to take with all that it needs.
declare const require: (name: string) => unknown;
/** The bundle's first lines define these two. A bundler leaves them alone, since it cannot tell what they load. */
declare const requireAtRunTime: (name: string) => unknown;
declare const importAtRunTime: (name: string) => Promise<unknown>;

export function requireHere(name: string): unknown {
  if (name === 'blake3') return require('blake3');
  if (name === '@noble/hashes/blake3') return require('@noble/hashes/blake3');
  return requireAtRunTime(name);
}

requireHere.resolve = (name: string): string => (requireAtRunTime as NodeJS.Require).resolve(name);

export const importHere = (name: string): Promise<unknown> => importAtRunTime(name);
