// The threads that compress an export.
import { ComposefsError } from '../../../base/errors.js';
import type { RunOptions } from '../../../base/run.js';
import { threadsOf } from '../../../system/engine/engine.js';
import { onWorkers, type WorkerKind } from '../../../system/process/workers.js';
import type { CompressedJob, CompressionJob } from './job.js';

const COMPRESSOR: WorkerKind<CompressionJob> = {
  name: 'compressor',
  moved: ({ data, packed }) => (packed ? [data.buffer, packed.buffer] : [data.buffer]),
  explain: ({ message }) =>
    new ComposefsError(
      'UNSUPPORTED',
      `cannot compress, which needs WebAssembly and its address space: ${message}`,
    ),
};

/** Compresses the jobs, and gives them back in order. */
export const compressAll = (
  jobs: AsyncIterable<CompressionJob>,
  run: RunOptions,
): AsyncGenerator<CompressedJob> => onWorkers(COMPRESSOR, jobs, threadsOf(run), run);
