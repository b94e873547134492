// A store in TMPDIR for the length of one job. It is not flushed, since nothing in it outlives the job.
import { mkdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { orNothing } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { Scratch } from '../../system/files/scratch.js';
import { StoreWriter } from './writer.js';

export class ScratchStore {
  readonly writer: StoreWriter;
  private readonly scratch = new Scratch(tmpdir());

  /** A job may put nothing there, so a TMPDIR that cannot be used is an error only once it does. */
  constructor(run: RunOptions) {
    orNothing(() => mkdirSync(this.scratch.path, 0o700));
    this.writer = new StoreWriter(join(this.scratch.path, 'objects'), 'off', { ...run, isScratch: true });
  }

  async remove(): Promise<void> {
    this.writer.close();
    await rm(this.scratch.path, { recursive: true, force: true }).catch(() => undefined);
    this.scratch.release();
  }
}
