// Finds the code that a worker thread runs.
import { readFile } from 'node:fs/promises';
import { requireHere } from '../here.js';

/** The bundles that scripts/bundle.js makes for threads. */
export type WorkerName = 'compressor' | 'patcher' | 'ostree-reader' | 'zstd-decoder';

/** A file beside this code, from which a thread finds the addon as this thread does. */
export const workerPlace = (): string => requireHere.resolve('../../dist/bin/patcher.cjs');

export const workerCode = (name: WorkerName): Promise<string> =>
  readFile(requireHere.resolve(`../../dist/bin/${name}.cjs`), 'utf8');
