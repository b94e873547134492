// Temporary files with no name, for data that must be read again.
import { openSync, unlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { attempt, orNothing } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { closeWhenIdle, writeAll } from '../streams/descriptors.js';
import { Scratch } from './scratch.js';

/** A file in TMPDIR that has no name, and so goes with its descriptor. */
export function namelessFile(): number {
  const scratch = new Scratch(tmpdir());
  try {
    return attempt('write to', tmpdir(), () => openSync(scratch.path, 'wx+', 0o600));
  } finally {
    orNothing(() => unlinkSync(scratch.path));
    scratch.release();
  }
}

/** Copies what can be read only once into a nameless file, and gives its descriptor. */
export async function spool(chunks: AsyncIterable<Uint8Array>, run: RunOptions): Promise<number> {
  const fd = namelessFile();
  try {
    for await (const chunk of chunks) await attempt('write to', tmpdir(), () => writeAll(fd, chunk, run));
    return fd;
  } catch (error) {
    closeWhenIdle(fd);
    throw error;
  }
}
