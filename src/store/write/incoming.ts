// An object that comes from elsewhere, part by part. It is staged only if it proves to have its digest.
import { algorithmOf } from '../../base/algorithms.js';
import { objectPath } from '../../formats/tree/object-name.js';
import { VerityHasher } from '../../system/verity/hasher.js';
import type { StoreObject } from './objects.js';
import type { StagedFile } from './staged-file.js';
import type { StoreWriter } from './writer.js';

export const WRONG = 'its data has another digest';

export class IncomingObject {
  private readonly hasher: VerityHasher;
  private file: StagedFile | undefined;

  constructor(
    private readonly store: StoreWriter,
    private readonly object: StoreObject,
  ) {
    this.hasher = new VerityHasher(algorithmOf(object.digest));
  }

  /** The bytes so far. Undefined before the first write. */
  get size(): number | undefined {
    return this.file?.size;
  }

  write(data: Buffer): void {
    const { store } = this;
    this.hasher.update(data);
    store.writing(objectPath(this.object.digest), () =>
      (this.file ??= store.createFile()).writeSparsely(data),
    );
  }

  /** Hands the finished file to the store. False if its data is wrong. */
  stage(): boolean {
    const { store, object, file } = this;
    if (this.hasher.digest() !== object.digest) return false;
    store.writing(objectPath(object.digest), () => file!.close());
    store.acceptObject(file!.path, object);
    this.file = undefined;
    return true;
  }

  /** Removes what has been written, unless it was staged. */
  discard(): void {
    this.file?.discard();
  }
}
