// Stands in for loading/worker-code.ts.
import { getAsset } from 'node:sea';

export const workerPlace = (): string => process.execPath;

export const workerCode = (name: string): Promise<string> => Promise.resolve(getAsset(`${name}.cjs`, 'utf8'));
