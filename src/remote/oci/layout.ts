// The files of an image that was saved as a directory or as an archive.
import { existsSync, openSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { components, toBytes } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { attempt } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { spool } from '../../system/files/spool.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import type { Part, Range } from '../http/byte-ranges.js';
import { ArchiveMembers } from './archive-members.js';
import { missingBlob, ociError, type Blob, type Blobs, type Work } from './blobs.js';

const fileOf = ({ digest }: Blob): string => `blobs/${digest.replace(':', '/')}`;

export class OciLayout implements Blobs {
  readonly place = 'the layout';
  bytesReceived = 0;

  /** `archive` is absent for a directory. */
  private constructor(
    private readonly path: string,
    private readonly options: RunOptions,
    private readonly archive?: ArchiveMembers,
  ) {}

  /** An archive is not read in order, so one from a pipe is first copied to a temporary file. */
  static async open(path: string, options: RunOptions): Promise<OciLayout> {
    const stats =
      path === '-' || path === '/dev/stdin' ? undefined : attempt('read', path, () => statSync(path));
    if (stats?.isDirectory()) return new OciLayout(path, options);
    const fd = stats?.isFile()
      ? attempt('read', path, () => openSync(path, 'r'))
      : await closing(await ByteStream.open(path, options), (stream) =>
          spool(stream.passingChunks(), options),
        );
    return new OciLayout(path, options, await ArchiveMembers.open(fd, path, options));
  }

  async readParts(
    blob: Blob,
    ranges: readonly Range[],
    onPart: (part: Part) => Promise<void>,
  ): Promise<void> {
    const found = await this.withFile(fileOf(blob), async (stream) => {
      for (const [start, end] of ranges) {
        await stream.skip(start - stream.position);
        for await (const data of stream.chunks(end - start)) {
          this.bytesReceived += data.length;
          await onPart({ offset: stream.position - data.length, data });
        }
      }
    });
    if (!found) throw missingBlob(this, blob);
  }

  open<T>(blob: Blob, work: Work<T>): Promise<{ result: T } | undefined> {
    return this.withFile(fileOf(blob), (stream) =>
      work(stream).finally(() => (this.bytesReceived += stream.position)),
    );
  }

  /** Undefined if there is no such file. */
  async withFile<T>(name: string, work: Work<T>): Promise<{ result: T } | undefined> {
    if (components(name).includes(toBytes('..'))) throw ociError(`${showText(name)} lies outside the image`);
    if (this.archive) return this.archive.withMember(components(toBytes(name)).join('/'), work);
    const file = join(this.path, name);
    if (!existsSync(file)) return undefined;
    if (!statSync(file).isFile()) throw ociError(`${showText(name)} is not a regular file`);
    return { result: await closing(await ByteStream.open(file, this.options), work) };
  }

  close(): void {
    this.archive?.close();
  }
}
