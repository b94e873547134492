// Stands in for system/here.ts. Nothing is looked for on the disk.
import { HASH_PACKAGES } from '../hash-packages.js';

export const requireHere = (name: string): unknown =>
  HASH_PACKAGES[name]?.() ?? process.getBuiltinModule(name);

export const importHere = (name: string): Promise<unknown> =>
  Promise.reject(new Error(`${name} is not built in`));
