// The files in the tar archive of a saved image, which are read in any order.
import { closeSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { posix } from 'node:path';
import { components } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { attempt, ComposefsError, ioError } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { withDecompressed } from '../../formats/input/decompress.js';
import { FOREIGN_HEAD, refuseForeignFormat } from '../../formats/input/foreign-formats.js';
import { startsWithHeader, TAR_BLOCK } from '../../formats/tar/header.js';
import { TarReader } from '../../formats/tar/reader.js';
import { REGULAR, SYMLINK } from '../../formats/tree/metadata.js';
import type { Compression } from '../../system/compression/formats.js';
import { spool } from '../../system/files/spool.js';
import { ByteStream } from '../../system/streams/byte-stream.js';
import { ReadBuffer } from '../../system/streams/read-buffer.js';
import { ociError, type Work } from './blobs.js';

const MAX_LINKS = 8;
const MAX_MEMBERS = 1 << 20;
const MAX_NAME_BYTES = 256 << 20;

/** Where a file's data lies in the plain archive, or for a link the name that it leads to. */
type Member = { start: number; end: number } | string;

/** Stops at half the free space of TMPDIR, because a small archive may unpack to any size. */
async function* withinFreeSpace(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const { bavail, bsize } = attempt('write to', tmpdir(), () => statfsSync(tmpdir()));
  let left = (bavail * bsize) / 2;
  for await (const chunk of chunks) {
    if ((left -= chunk.length) < 0) throw ioError('write to', showText(tmpdir()), 'ENOSPC');
    yield chunk;
  }
}

export class ArchiveMembers {
  private readonly members = new Map<string, Member>();
  /** What ended the listing early. The members before it can still be read. */
  private fault: ComposefsError | undefined;
  private compression: Compression | undefined;
  /** Set if the file is compressed and could not be unpacked to TMPDIR, so that each read starts from its head. */
  private mustUnpack = false;

  private constructor(
    private fd: number,
    private readonly path: string,
    private readonly options: RunOptions,
  ) {}

  /** Lists the archive in a regular file, and takes its descriptor over. */
  static async open(fd: number, path: string, options: RunOptions): Promise<ArchiveMembers> {
    const archive = new ArchiveMembers(fd, path, options);
    try {
      await archive.unpackOnce();
      await archive.fromStart((plain) => archive.list(plain));
      return archive;
    } catch (error) {
      archive.close();
      throw error;
    }
  }

  /** Undefined if there is no such file. */
  async withMember<T>(name: string, work: Work<T>): Promise<{ result: T } | undefined> {
    let member = this.members.get(name);
    // Docker saves a layer that comes twice as a link.
    for (let links = 0; typeof member === 'string'; member = this.members.get(member))
      if (++links > MAX_LINKS) throw ociError(`too many links lead to ${show(name)}`);
    if (!member && this.fault) throw this.fault;
    if (!member) return undefined;
    const { start, end } = member;
    if (!this.mustUnpack)
      return { result: await closing(ByteStream.ofFile(this.fd, this.path, this.options, member), work) };
    return this.fromStart(async (plain) => {
      await plain.skip(start);
      return { result: await work(ByteStream.from(plain.chunks(end - start))) };
    });
  }

  close(): void {
    closeSync(this.fd);
  }

  private fromStart<T>(work: (plain: ByteStream, compression?: Compression) => Promise<T>): Promise<T> {
    return closing(ByteStream.ofFile(this.fd, this.path, this.options), (stream) =>
      withDecompressed(stream, this.options, work),
    );
  }

  /** Swaps a compressed file for a plain copy in TMPDIR, in which a member can be reached at once. */
  private async unpackOnce(): Promise<void> {
    try {
      const fd = await this.fromStart(async (plain, compression) => {
        this.compression = compression;
        return plain.isUnpacked ? spool(withinFreeSpace(plain.passingChunks()), this.options) : undefined;
      });
      if (fd === undefined) return;
      closeSync(this.fd);
      this.fd = fd;
    } catch (error) {
      checkAborted(this.options);
      if (!(error instanceof ComposefsError) || !this.compression) throw error;
      this.mustUnpack = true;
      if (error.code === 'IO')
        this.options.onWarning?.(
          `${error.message}; ${showText(this.path)} is unpacked again for each part, unless TMPDIR names a place with more room`,
        );
    }
  }

  private async list(plain: ByteStream): Promise<void> {
    const { members } = this;
    const buffer = new ReadBuffer(plain, { size: 1 << 16, readsAhead: false });
    const reader = new TarReader(buffer, { mayLackEnd: true, isCompressed: this.compression !== undefined });
    let nameBytes = 0;
    try {
      if (!startsWithHeader(await plain.peek(TAR_BLOCK)))
        refuseForeignFormat(await plain.peek(FOREIGN_HEAD), this.path, this.compression);
      await reader.readAll(({ path, type, linkTarget, size, sparseMap }) => {
        const name = components(path).join('/');
        if (typeof members.get(name) === 'object') return undefined;
        if (members.size === MAX_MEMBERS)
          throw ociError(`it has more than the limit of ${MAX_MEMBERS} files`);
        if ((nameBytes += path.length + linkTarget.length) > MAX_NAME_BYTES)
          throw ociError(`the names of its files pass the limit of ${MAX_NAME_BYTES >> 20} MiB`);
        if (type === 0 || type === SYMLINK)
          members.set(name, posix.resolve('/', type === 0 ? '' : posix.dirname(name), linkTarget).slice(1));
        const [start, end] = [buffer.position, buffer.position + size];
        if (type === REGULAR && !sparseMap && end <= (plain.size ?? Infinity))
          members.set(name, { start, end });
        return undefined;
      });
    } catch (error) {
      if (!(error instanceof ComposefsError) || error.code !== 'INVALID_ARCHIVE') throw error;
      this.fault = error;
    }
  }
}
