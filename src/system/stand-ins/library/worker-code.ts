// Stands in for loading/worker-code.ts in the library, where the threads' code is text in a module beside the main one.

/** The bundle's first lines define both. */
declare const IMPORT_PART: { workers: () => Promise<{ default: Record<string, string> }> };
declare const OWN_FILE: string;

export const workerPlace = (): string => OWN_FILE;

export const workerCode = async (name: string): Promise<string> =>
  (await IMPORT_PART.workers()).default[name]!;
