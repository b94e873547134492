// Gets the objects that patches are made of: from the stores where they are whole there, and otherwise from the bases.
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { algorithmOf, HASHES } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { attempt } from '../../base/errors.js';
import { plural } from '../../base/escape.js';
import { meter, type RunOptions } from '../../base/run.js';
import { objectPath } from '../../formats/tree/object-name.js';
import { amountOf } from '../../store/amount.js';
import { WRONG } from '../../store/write/incoming.js';
import type { StoreObject } from '../../store/write/objects.js';
import { StoreWriter } from '../../store/write/writer.js';
import { SLOT } from '../../system/engine/files.js';
import { Folder } from '../../system/files/folder.js';
import { Scratch } from '../../system/files/scratch.js';
import { pacedEach, pacedPaths } from '../../system/process/pace.js';
import { digestFiles } from '../../system/verity/hash-files.js';
import type { CheckedFile } from '../delta/bundle-job.js';
import type { Artifact } from './artifact.js';
import { ObjectUnpacker } from './unpack.js';

export class PatchInputs {
  /** The file of each object that has been checked, by digest. */
  private readonly files = new Map<string, CheckedFile>();
  /** A store in TMPDIR, for what comes from the bases. */
  private scratch: Scratch | undefined;

  constructor(
    private readonly stores: readonly Folder[],
    private readonly run: RunOptions,
  ) {}

  fileOf(digest: string): CheckedFile | undefined {
    return this.files.get(digest);
  }

  /** Finds and checks the objects. A patch from damaged data would make a wrong object on every machine. */
  async gather(objects: Iterable<StoreObject>, bases: readonly Artifact[]): Promise<void> {
    let left = [...new Map([...objects].map((object) => [object.digest, object])).values()];
    const lacking = (): StoreObject[] => (left = left.filter(({ digest }) => !this.files.has(digest)));
    for (const store of this.stores) await this.findIn(store, lacking());
    let firstReason: string | undefined;
    for (const base of bases) {
      const reason = lacking().length > 0 ? await this.fetch(base, left) : undefined;
      firstReason ??= reason;
    }
    if (lacking().length > 0)
      this.run.onWarning?.(
        `some files get no patch, for lack of ${plural(left.length, 'object')} in the store and the base: ${firstReason ?? WRONG}`,
      );
  }

  close(): void {
    this.scratch?.remove();
  }

  private async findIn(store: Folder, all: StoreObject[]): Promise<void> {
    for (const hash of HASHES) {
      const objects = all.filter(({ digest }) => algorithmOf(digest) === hash);
      const paths = await pacedPaths(objects, ({ digest }) => objectPath(digest), this.run);
      const pieces = new Map<number, string>();
      const onPiece = (index: number, nodeHash: Buffer): void =>
        void pieces.set(index, (pieces.get(index) ?? '') + nodeHash.toString('hex'));
      const hasItsSize = (index: number, size: number): boolean => size === objects[index]!.size;
      const found = await digestFiles(store, paths, { ...this.run, hash, onPiece }, hasItsSize);
      const note = ({ digest, size }: StoreObject, index: number): void => {
        if (found.failures.has(index) || !hasItsSize(index, found.size[index]!)) return;
        if (found.slots.toString('hex', index * SLOT, index * SLOT + digest.length / 2) !== digest) return;
        const path = resolve(store.path, objectPath(digest));
        this.files.set(digest, { path, size, hash, pieces: pieces.get(index) ?? digest });
      };
      await pacedEach(objects, note, this.run);
    }
  }

  /** Gives the reason for the first object that did not come. */
  private async fetch(base: Artifact, objects: StoreObject[]): Promise<string | undefined> {
    const { threads } = this.run;
    this.scratch ??= attempt('write to', tmpdir(), () => Scratch.directory(tmpdir()));
    const scratch = this.scratch.path;
    const advance = meter(this.run, 'fetch', 'bytes', (await amountOf(objects, {})).bytes);
    const writer = new StoreWriter(scratch, 'off', { threads, isScratch: true });
    let firstReason: string | undefined;
    try {
      await new ObjectUnpacker(base, this.run).fetch(await writer.claimObjects(objects), writer, {
        mayGoOn: () => true,
        onObject: ({ size }, reason) => {
          advance(size);
          firstReason ??= reason;
        },
      });
      await writer.commit();
    } finally {
      writer.close();
    }
    await closing(Folder.open(scratch), (store) => this.findIn(store, objects));
    return firstReason;
  }
}
