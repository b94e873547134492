// Loads modules as from a folder two levels below the package's root. A bundle gets both from bin/launch.js.
import { createRequire } from 'node:module';

export const requireHere = createRequire(import.meta.url);

export const importHere = (name: string): Promise<unknown> => import(name);
