// Stands in for loading/package.ts.
import { dirname } from 'node:path';

/** The bundler fills it in. */
declare const PACKAGE_VERSION: string;

export const packageVersion = (): string => PACKAGE_VERSION;

export const packageRoot = (): string => dirname(process.execPath);
