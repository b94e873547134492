// Stands in for loading/large-packages.ts in the library, where each package is a module beside the main one.

/** The bundle's first lines define it. */
declare const IMPORT_PART: Record<'execa' | 'sqlite' | 'undici', () => Promise<{ default: unknown }>>;

export const loadExeca = async (): Promise<unknown> => (await IMPORT_PART.execa()).default;

export const loadUndici = async (): Promise<unknown> => (await IMPORT_PART.undici()).default;

export const loadSqlite = async (): Promise<unknown> =>
  ((await IMPORT_PART.sqlite()).default as () => unknown)();
