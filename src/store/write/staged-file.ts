// Writes one temporary file of a store, with holes where its data has them.
import { fchmodSync, ftruncateSync, openSync, unlinkSync } from 'node:fs';
import { BLOCK } from '../../base/algorithms.js';
import type { Bytes } from '../../base/bytes.js';
import { orNothing } from '../../base/errors.js';
import type { Folder } from '../../system/files/folder.js';
import { withDescriptor, writeAllSync } from '../../system/streams/descriptors.js';

const ZEROS = Buffer.alloc(BLOCK);

/** Whether a range of at most one block is all zeros. */
const isZero = (data: Buffer, start: number, end: number): boolean =>
  data[start] === 0 && data[end - 1] === 0 && ZEROS.compare(data, start, end, 0, end - start) === 0;

/** Whether a file with this data could have a hole. */
export function hasZeroBlock(data: Buffer): boolean {
  for (let at = 0; at + BLOCK <= data.length; at += BLOCK) if (isZero(data, at, at + BLOCK)) return true;
  return false;
}

/** A file in a staging directory that is written from start to end. */
export class StagedFile {
  size = 0;
  private fd: number | undefined;
  private endsInHole = false;
  private written = 0;

  constructor(
    private readonly store: Folder,
    readonly path: Bytes,
    private readonly onWrite?: (bytes: number) => void,
  ) {
    this.fd = openSync(store.at(path), 'wx', 0o644);
    orNothing(() => fchmodSync(this.fd!, 0o644));
  }

  /** Appends data. A number is a hole of that length. */
  write(data: Buffer | number): void {
    this.endsInHole = typeof data === 'number';
    if (typeof data !== 'number') {
      writeAllSync(this.fd!, data, this.size);
      this.written += data.length;
      this.onWrite?.(data.length);
    }
    this.size += typeof data === 'number' ? data : data.length;
  }

  /** Leaves a hole for each block of zeros. A download does not say where its file had holes. */
  writeSparsely(data: Buffer): void {
    let written = 0;
    for (let block = -(this.size % BLOCK); block < data.length; block += BLOCK) {
      const at = Math.max(block, 0);
      const end = Math.min(block + BLOCK, data.length);
      if (!isZero(data, at, end)) continue;
      if (at > written) this.write(data.subarray(written, at));
      this.write(end - at);
      written = end;
    }
    if (written < data.length) this.write(data.subarray(written));
  }

  close(): void {
    const { fd } = this;
    if (fd === undefined) return;
    this.fd = undefined;
    withDescriptor(fd, () => this.endsInHole && ftruncateSync(fd, this.size));
  }

  discard(): void {
    orNothing(() => this.close());
    orNothing(() => unlinkSync(this.store.at(this.path)));
    if (this.written > 0) this.onWrite?.(-this.written);
    this.written = 0;
  }
}
