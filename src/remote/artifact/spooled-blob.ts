// A blob that waits in a nameless file until its digest is known.
import { createHash } from 'node:crypto';
import { closeSync, ftruncateSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { attempt } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import { writeAllSync } from '../../system/streams/descriptors.js';
import { namelessFile } from '../../system/files/spool.js';
import type { BlobContent } from '../registry/blob-upload.js';

/** Its digest is that of the bytes as they were made, so the destination notices if the file gives others back. */
export class SpooledBlob {
  size = 0;
  private readonly fd = namelessFile();
  private hash = createHash('sha256');

  append(data: Uint8Array): void {
    attempt('write to', tmpdir(), () => writeAllSync(this.fd, data, this.size));
    this.hash.update(data);
    this.size += data.length;
  }

  /** Gives the function that takes back all that is appended from now on. */
  mark(): () => void {
    const [size, hash] = [this.size, this.hash.copy()];
    return () => {
      attempt('write to', tmpdir(), () => ftruncateSync(this.fd, size));
      this.size = size;
      this.hash = hash.copy();
    };
  }

  chunks(run: RunOptions, start = 0, end = this.size): AsyncGenerator<Buffer> {
    return ByteStream.ofFile(this.fd, tmpdir(), run, { start, end }).chunks();
  }

  /** The finished blob. */
  content(run: RunOptions): BlobContent {
    return {
      digest: `sha256:${this.hash.digest('hex')}`,
      size: this.size,
      chunks: (start, end) => this.chunks(run, start, end),
    };
  }

  close(): void {
    closeSync(this.fd);
  }
}
