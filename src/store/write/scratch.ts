// A store in TMPDIR for the length of one job. It is not flushed, since nothing in it outlives the job.
import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { orNothing } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { Scratch } from '../../system/files/scratch.js';
import { StoreWriter } from './writer.js';

/** A job may put nothing there, so a TMPDIR that cannot be used is an error only once it does. */
export async function withScratchStore<T>(
  run: RunOptions,
  work: (writer: StoreWriter) => Promise<T>,
): Promise<T> {
  const scratch = new Scratch(tmpdir());
  orNothing(() => mkdirSync(scratch.path, 0o700));
  const writer = new StoreWriter(join(scratch.path, 'objects'), 'off', { ...run, isScratch: true });
  try {
    return await work(writer);
  } finally {
    writer.close();
    await rm(scratch.path, { recursive: true, force: true }).catch(() => undefined);
    scratch.release();
  }
}
