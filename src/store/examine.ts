// Looks at paths in stores, on several threads: whether each is there, its size and its digests.
import { ALGORITHMS, HASHES, type HashAlgorithm } from '../base/algorithms.js';
import type { Bytes } from '../base/bytes.js';
import type { Paths } from '../base/paths.js';
import { copyBytes, sameBytes, viewOf } from '../base/pool.js';
import { meter, type RunOptions } from '../base/run.js';
import { inSlices } from '../base/steps.js';
import { Tasks } from '../base/tasks.js';
import { threadsOf } from '../system/engine/engine.js';
import { Failures, type Failure } from '../system/engine/failures.js';
import { DIGEST, SLOT, type Files } from '../system/engine/files.js';
import type { Folder } from '../system/files/folder.js';
import { paced, pacedFilter, pacedSlices } from '../system/process/pace.js';
import { REGULAR, TYPE_MASK } from '../formats/tree/metadata.js';
import { describeFiles, digestFiles } from '../system/verity/hash-files.js';
import { kernelDigests, type KernelDigest } from '../system/verity/kernel.js';

const FILES_PER_BATCH = 2048;

/** What is known of one path. */
export interface Examined {
  path: Bytes;
  size: number;
  /** `ENOENT` if no store has it. */
  failure?: Failure;
  digests: string[];
  kernel?: KernelDigest;
}

/** What an examination finds out beyond presence and size. */
export interface Questions {
  /** The digests to compute for each path, as the sum of their sizes. Without it, nothing is read. */
  digestSizes?: Uint8Array;
  /** The size that each path should have, or NaN. A large file of another size is not read. */
  sizes?: readonly number[];
  /** Whether to ask for the kernel's fs-verity digests too. */
  asksKernel?: boolean;
}

/** A column of digests. Each has its size, which is 0 where there is none. */
class Digests {
  readonly sizes: Uint8Array;
  private readonly data: Buffer;
  private readonly view: DataView;

  constructor(count: number) {
    this.sizes = new Uint8Array(count);
    this.view = viewOf((this.data = Buffer.alloc(count * SLOT)));
  }

  set(index: number, slots: DataView, slot: number, size: number): void {
    copyBytes(slots, slot * SLOT, size, this.view, index * SLOT);
    this.sizes[index] = size;
  }

  is(index: number, view: DataView, at: number, size: number): boolean {
    return this.sizes[index] === size && sameBytes(this.view, index * SLOT, view, at, size);
  }

  hex(index: number): string {
    return this.data.toString('hex', index * SLOT, index * SLOT + this.sizes[index]!);
  }
}

/** What the stores hold at some paths. Like overlayfs, it takes each from the first store that has its name. */
export class Examination {
  readonly failures: Failures;
  readonly sizes: Float64Array;
  readonly digests: Record<HashAlgorithm, Digests>;
  readonly kernel: Digests;
  private readonly kernelIsStandard: Uint8Array;

  private constructor(readonly paths: Paths) {
    const { count } = paths;
    this.failures = new Failures(count);
    this.sizes = new Float64Array(count);
    this.digests = { sha256: new Digests(count), sha512: new Digests(count) };
    this.kernel = new Digests(count);
    this.kernelIsStandard = new Uint8Array(count);
  }

  static async of(
    stores: readonly Folder[],
    paths: Paths,
    questions: Questions,
    run: RunOptions,
  ): Promise<Examination> {
    const found = new Examination(paths);
    const total = questions.digestSizes?.reduce(
      (sum, size, index) => sum + (size && (questions.sizes?.[index] || 0)),
      0,
    );
    const advance = meter(run, 'hash', 'bytes', total);
    let wanted = await byDirectory(paths, run);
    for (const store of stores) {
      await found.search(store, wanted, questions, run, advance);
      for await (const some of pacedSlices(questions.asksKernel ? wanted : [], run))
        if (!(await found.askKernel(store, some, run))) break;
      if (store !== stores.at(-1))
        wanted = await pacedFilter(wanted, (index) => found.failures.get(index) === 'ENOENT', run);
    }
    return found;
  }

  at(index: number): Examined {
    const { kernel } = this;
    return {
      path: this.paths.text(index),
      size: this.sizes[index]!,
      failure: this.failures.get(index),
      digests: HASHES.map((hash) => this.digests[hash].hex(index)).filter(Boolean),
      kernel:
        kernel.sizes[index] === 0
          ? undefined
          : { digest: kernel.hex(index), isStandard: this.kernelIsStandard[index] === 1 },
    };
  }

  private async search(
    store: Folder,
    wanted: number[],
    { digestSizes, sizes }: Questions,
    run: RunOptions,
    advance: (bytes: number) => void,
  ): Promise<void> {
    const tasks = new Tasks(3 * threadsOf(run) + 2);
    const read = async (indices: number[], hash: HashAlgorithm | undefined): Promise<void> => {
      const paths = this.paths.pick(indices);
      const isWanted = (at: number, size: number): boolean => size === (sizes?.[indices[at]!] || size);
      const files = hash
        ? await digestFiles(store, paths, { ...run, hash }, isWanted, advance)
        : await describeFiles(store, paths, run);
      this.note(indices, files, hash);
    };
    for (const index of wanted) this.failures.codes[index] = 0;
    await tasks.during(async () => {
      for await (const slice of pacedSlices(wanted, run)) {
        for (const hash of [...HASHES, undefined]) {
          const size = hash ? ALGORITHMS[hash].size : 0;
          const some = slice.filter((index) =>
            hash ? (digestSizes?.[index] ?? 0) & size : !digestSizes?.[index],
          );
          for (let at = 0; at < some.length; at += FILES_PER_BATCH)
            tasks.add(() => read(some.slice(at, at + FILES_PER_BATCH), hash));
        }
      }
    });
  }

  private note(indices: number[], files: Files, hash: HashAlgorithm | undefined): void {
    for (let at = 0; at < indices.length; at++) {
      const index = indices[at]!;
      const failure =
        files.failures.get(at) ?? ((files.mode[at]! & TYPE_MASK) === REGULAR ? undefined : 'NOT_REGULAR');
      this.sizes[index] = files.size[at]!;
      if (failure)
        this.failures.set(index, failure === 'ENOTDIR' || failure === 'ELOOP' ? 'NOT_REGULAR' : failure);
      else if (files.slotHas[at] === DIGEST)
        this.digests[hash!].set(index, files.slotView, at, ALGORITHMS[hash!].size);
    }
  }

  /** Notes the kernel's digests. False if the store has no fs-verity. */
  private async askKernel(store: Folder, wanted: number[], run: RunOptions): Promise<boolean> {
    const found = wanted.filter((index) => !this.failures.has(index));
    const measured = await kernelDigests(store, this.paths.pick(found), undefined, run);
    if (typeof measured === 'string') return false;
    const slots = viewOf(measured.slots);
    found.forEach((index, at) => {
      if (!measured.failures.has(at)) this.kernel.set(index, slots, at, measured.sizes[at]!);
      this.kernelIsStandard[index] = measured.isStandard[at]!;
    });
    return true;
  }
}

/** The indices, grouped by the paths' first two bytes, so that neighbours share a directory. */
async function byDirectory(paths: Paths, run: RunOptions): Promise<number[]> {
  const groups = new Map<number, number[]>();
  const { data } = paths.pool;
  const group = (first: number, end: number): void => {
    for (let index = first; index < end; index++) {
      const key = (data[paths.start(index)]! << 8) | data[paths.start(index) + 1]!;
      if (!groups.get(key)?.push(index)) groups.set(key, [index]);
    }
  };
  await paced(inSlices(paths.count, group), run);
  return ([] as number[]).concat(...groups.values());
}
