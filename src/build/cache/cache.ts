// What `--cache` is to one job. The file is opened when a source first asks for it, and saved when the job ends.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { invalidOption } from '../../base/errors.js';
import { checkInteger, type RunOptions } from '../../base/run.js';
import { deviceInCache } from './devices.js';
import { DigestCache, parseCache, type DeviceJudge } from './digest-cache.js';
import { CacheFile } from './file.js';
import { DIRECTORY_KEY } from './format.js';

const DEFAULT_MEBIBYTES = 128;

export class Cache {
  private opened: CacheFile | undefined;
  private digests: DigestCache | undefined;

  constructor(
    readonly path: string,
    private readonly mebibytes: number | undefined,
    private readonly run: RunOptions,
  ) {
    checkInteger('--cache-size', mebibytes, 1, 2 ** 20);
  }

  /** Whether a source has asked for it. */
  get isUsed(): boolean {
    return this.opened !== undefined;
  }

  get file(): CacheFile {
    if (this.path === '-' || this.path === '') throw invalidOption('--cache needs the name of a file');
    return (this.opened ??= new CacheFile(
      this.path,
      (this.mebibytes ?? DEFAULT_MEBIBYTES) * 2 ** 20,
      this.run,
    ));
  }

  /** The digests of a directory's files. To be called before the scan starts. */
  async directoryDigests(hash: HashAlgorithm): Promise<DigestCache> {
    if (this.digests) return this.digests;
    const data = this.file.get(DIRECTORY_KEY);
    const parsed = data && (await parseCache(data, hash, this.run));
    if (typeof parsed === 'string')
      this.file.discard(DIRECTORY_KEY, parsed === 'foreign' ? 'it is damaged' : parsed);
    const known = typeof parsed === 'object' ? parsed : undefined;
    const judge: DeviceJudge = (folder, path, device) => {
      const recorded = deviceInCache(folder, path, device);
      if (recorded === undefined)
        this.run.onWarning?.(
          `--cache saves no work on the filesystem of ${folder.nameOf(path)}, whose times could miss a change`,
        );
      return recorded;
    };
    return (this.digests = new DigestCache(hash, known, judge));
  }

  /** Keeps the data of a file that a profile reads, so that its layer need not be read for it. */
  rememberFile(digest: string, data: Buffer): void {
    if (!this.recallFile(digest)) this.file.set(`file ${digest}`, [data]);
  }

  recallFile(digest: string): Buffer | undefined {
    return this.file.get(`file ${digest}`);
  }

  /** Runs the job. Layers that were read are saved even if it fails, so that the next try starts further on. */
  async during<T>(job: () => Promise<T>): Promise<T> {
    const [outcome] = await Promise.allSettled([job()]);
    try {
      if (outcome.status === 'fulfilled') {
        const parts = this.digests && (await this.digests.toBytes(this.run));
        if (parts) this.file.set(DIRECTORY_KEY, parts);
      }
      await this.opened?.save();
    } finally {
      this.opened?.close();
    }
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }
}
