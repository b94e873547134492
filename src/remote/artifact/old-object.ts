// Reads the object of a store that a patch starts from.
import { closeSync, fstatSync } from 'node:fs';
import { algorithmOf } from '../../base/algorithms.js';
import { orNothing } from '../../base/errors.js';
import type { Steps } from '../../base/steps.js';
import type { OldData } from '../delta/apply.js';
import { readAllSync, readChunks } from '../../system/streams/descriptors.js';
import type { Folder } from '../../system/files/folder.js';
import type { StoreObject } from '../../store/write/objects.js';
import { objectPath } from '../../formats/tree/object-name.js';
import { verityDigest } from '../../system/verity/hasher.js';

/** A short copy reads this much, since the next is usually near. */
const NEARBY = 16 << 10;
const nearby = Buffer.allocUnsafeSlow(NEARBY);

/** A failed read is not thrown: it gives wrong bytes, which the check of the new object's digest catches. */
export class OldObject implements OldData {
  readonly size: number;
  /** Which of its bytes `nearby` holds. That is shared, so only one old object is copied from at a time. */
  private held = { start: 0, end: 0 };

  private constructor(
    private readonly fd: number,
    private readonly object: StoreObject,
  ) {
    this.size = object.size;
  }

  /** Undefined if it cannot be opened, or has another size. */
  static open(store: Folder, object: StoreObject): OldObject | undefined {
    const fd = orNothing(() => store.openRegular(objectPath(object.digest)));
    if (fd === undefined) return undefined;
    if (orNothing(() => fstatSync(fd).size) === object.size) return new OldObject(fd, object);
    closeSync(fd);
    return undefined;
  }

  copy(into: Buffer, start: number, end: number, position: number): void {
    const length = end - start;
    if (length >= NEARBY) return this.read(into.subarray(start, end), position);
    if (position < this.held.start || position + length > this.held.end) {
      this.held = { start: position, end: Math.min(this.size, position + NEARBY) };
      this.read(nearby.subarray(0, this.held.end - position), position);
    }
    nearby.copy(into, start, position - this.held.start, position - this.held.start + length);
  }

  /** Whether its data has its digest. */
  *isWhole(): Steps<boolean> {
    const { digest, size } = this.object;
    try {
      return (yield* verityDigest(readChunks(this.fd, size), algorithmOf(digest))) === digest;
    } catch {
      return false;
    }
  }

  close(): void {
    closeSync(this.fd);
  }

  private read(into: Buffer, position: number): void {
    orNothing(() => readAllSync(this.fd, into, position));
  }
}
