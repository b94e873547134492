// Reads many files on all processors, for their checksums and their fs-verity digests.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { ComposefsError } from '../../base/errors.js';
import { batches, upsert } from '../../base/lists.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { Tasks } from '../../base/tasks.js';
import { engine } from '../../system/engine/current.js';
import { threadsOf } from '../../system/engine/engine.js';
import { WorkerPool, type WorkerKind } from '../../system/process/workers.js';
import { readOnEngine, type PlainFile } from './engine-reader.js';
import type { FileJob, FileOutcome, FileToRead } from './file-job.js';
import type { Header } from './objects.js';

/** A job is for one worker, or for all of the engine's threads. */
const WORKER_JOB = { files: 128, bytes: 8 << 20 };
const ENGINE_JOB = { files: 2048, bytes: 128 << 20 };
/** More threads than this only wait for the one that hands out the work. */
const MOST_THREADS = 16;

const READER: WorkerKind<FileJob> = {
  name: 'ostree-reader',
  explain: ({ message }) => new ComposefsError('IO', `cannot read the files for their checksums: ${message}`),
};

/** A file with no header is a `.filez`. Its size, where that is known, helps to share out the work. */
export type FileRequest = Omit<FileToRead, 'header'> & { header: Header | undefined; size?: number };

export class FileReader {
  private readonly pool: WorkerPool<FileJob, FileOutcome[]>;
  private readonly stop = (): void => void this.pool.close();

  constructor(
    private readonly hash: HashAlgorithm,
    private readonly run: RunOptions,
  ) {
    this.pool = new WorkerPool(READER, Math.min(MOST_THREADS, threadsOf(run)));
    run.signal?.addEventListener('abort', this.stop);
  }

  /** Calls `onOutcome` for each of the files, which lie below `root`, in no fixed order. Calls may overlap. */
  async read<Request extends FileRequest>(
    root: string,
    requests: readonly Request[],
    onOutcome: (request: Request, outcome: FileOutcome) => void,
  ): Promise<void> {
    const { checksum } = engine();
    const isPlain =
      checksum && requests.every(({ header, size, copyTo }) => header && size !== undefined && !copyTo);
    const readSome = async (some: Request[]): Promise<void> => {
      const outcomes = isPlain
        ? await readOnEngine(checksum, root, some as PlainFile[], { ...this.run, hash: this.hash })
        : await this.readOnWorker(root, some);
      some.forEach((request, index) => onOutcome(request, outcomes[index]!));
    };
    const { files, bytes } = isPlain ? ENGINE_JOB : WORKER_JOB;
    const tasks = new Tasks(isPlain ? 2 : Infinity);
    for (const some of batches(requests, files, ({ size }) => size ?? 0, bytes))
      tasks.add(() => readSome(some));
    await tasks.done();
  }

  /** When it returns, no thread reads or writes any more. */
  close(): Promise<void> {
    this.run.signal?.removeEventListener('abort', this.stop);
    return this.pool.close();
  }

  private readOnWorker(root: string, requests: FileRequest[]): Promise<FileOutcome[]> {
    checkAborted(this.run);
    const numbers = new Map<Header, number>();
    const numberOf = (header: Header): number => upsert(numbers, header, () => numbers.size);
    const files = requests.map(({ path, header, copyTo }) => ({
      path,
      header: header && numberOf(header),
      copyTo,
    }));
    return this.pool.run({ root, hash: this.hash, headers: [...numbers.keys()], files });
  }
}
