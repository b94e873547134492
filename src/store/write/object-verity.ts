// The kernel's fs-verity for the objects that a writer adds or reuses.
import { HASHES } from '../../base/algorithms.js';
import type { Paths } from '../../base/paths.js';
import { viewOf } from '../../base/pool.js';
import type { RunOptions } from '../../base/run.js';
import type { Folder } from '../../system/files/folder.js';
import { cannotEnable, kernelDigests, type VerityMode } from '../../system/verity/kernel.js';
import type { Objects } from './objects.js';

/** Turns the kernel's fs-verity on for a writer's objects. */
export class ObjectVerity {
  /** False once the filesystem has said that it has none. */
  isPossible: boolean;
  private readonly enabled = new Set<number>();

  constructor(
    private mode: VerityMode,
    private readonly objects: Objects,
    private readonly run: RunOptions,
  ) {
    this.isPossible = mode !== 'off';
  }

  /** From now on, an object that cannot get fs-verity is an error. */
  demand(): void {
    this.mode = 'require';
    this.isPossible = true;
  }

  countAmong(ids: readonly number[]): number {
    return this.enabled.size === 0 ? 0 : ids.filter((id) => this.enabled.has(id)).length;
  }

  /** Turns fs-verity on, and gives the objects for whose file the kernel has another digest. */
  async enable(folder: Folder, ids: readonly number[], paths: Paths): Promise<number[]> {
    const { objects } = this;
    const wrong: number[] = [];
    const cannot = (id: number, failure: string): void => {
      if (this.mode === 'require') throw cannotEnable(folder.nameOf(objects.path(id)), folder.path, failure);
    };
    for (const hash of HASHES) {
      const some = this.isPossible
        ? [...ids.keys()].filter((index) => objects.hasHash(ids[index]!, hash))
        : [];
      if (some.length === 0) continue;
      const measured = await kernelDigests(folder, paths.pick(some), hash, this.run);
      if (typeof measured === 'string') {
        cannot(ids[some[0]!]!, measured);
        this.isPossible = false;
        break;
      }
      const digests = viewOf(measured.slots);
      some.forEach((index, at) => {
        const id = ids[index]!;
        // Another writer's file may have taken the place of ours.
        this.enabled.delete(id);
        if (measured.failures.has(at)) cannot(id, measured.failures.get(at)!);
        else if (objects.isIn(id, digests, at)) this.enabled.add(id);
        else wrong.push(id);
      });
    }
    return wrong;
  }
}
