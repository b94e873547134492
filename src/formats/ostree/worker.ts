// A thread that reads files. One reading gives both ostree's checksum and the fs-verity digest, so the two are always
// of the same data.
import { createHash, type Hash } from 'node:crypto';
import { closeSync, fchmodSync, ftruncateSync, openSync } from 'node:fs';
import { ALGORITHMS, type HashAlgorithm } from '../../base/algorithms.js';
import { asBytes, bytesAt } from '../../base/bytes.js';
import { errnoOf, orNothing } from '../../base/errors.js';
import { upsert } from '../../base/lists.js';
import { answerJobs } from '../../system/process/answer-jobs.js';
import { writeSparse } from '../../system/streams/descriptors.js';
import { digestOfPiece, VerityHasher } from '../../system/verity/hasher.js';
import { INLINE_THRESHOLD } from '../tree/limits.js';
import { readFile, type FileSink } from './file-data.js';
import type { FileFacts, FileJob, FileOutcome, FileToRead } from './file-job.js';
import { Malformed } from './gvariant.js';
import { checksummedStart, keyOfHeader, type Header } from './objects.js';

/** A job's distinct headers, each with its bytes. Equal ones are sent back as one object. */
type KnownHeaders = Map<string, { header: Header; start: Buffer }>;

/** Takes in one file: it hashes the data, and copies it if that is wanted. */
class FileHashes implements FileSink {
  /** Whether the failure, if there is one, was in writing the copy. */
  isWriting = false;
  private header: Header | undefined;
  private readonly checksum: Hash = createHash('sha256');
  /** The digest, if the data came in one chunk. */
  private digest: string | undefined;
  private hasher: VerityHasher | undefined;
  private statedSize = 0;
  private size = 0;
  private content = '';
  private copy: number | undefined;

  constructor(
    private readonly hash: HashAlgorithm,
    private readonly known: KnownHeaders,
    private readonly copyTo: string | undefined,
  ) {}

  start(header: Header, size: number): void {
    this.statedSize = size;
    const known = upsert(this.known, keyOfHeader(header), () => ({
      header,
      start: checksummedStart(header),
    }));
    this.header = known.header;
    this.checksum.update(known.start);
  }

  write(chunk: Buffer): void {
    this.checksum.update(chunk);
    // Most files come whole and are small, and those need no hasher.
    if (chunk.length === this.statedSize && chunk.length <= ALGORITHMS[this.hash].pieceSize)
      this.digest = digestOfPiece(this.hash, chunk);
    else (this.hasher ??= new VerityHasher(this.hash)).update(chunk);
    if (this.copyTo !== undefined) this.writing((fd) => writeSparse(fd, chunk, this.size));
    if ((this.size += chunk.length) <= INLINE_THRESHOLD) this.content += bytesAt(chunk, 0, chunk.length);
  }

  finish(): FileFacts {
    const { size } = this;
    if (this.copyTo !== undefined)
      this.writing((fd) => {
        ftruncateSync(fd, size);
        orNothing(() => fchmodSync(fd, 0o644));
        this.close();
      });
    const content = size <= INLINE_THRESHOLD ? asBytes(this.content) : undefined;
    return {
      header: this.header!,
      size,
      checksum: this.checksum.digest('hex'),
      digest: this.digest ?? (this.hasher ?? new VerityHasher(this.hash)).digest(),
      content,
    };
  }

  close(): void {
    const { copy } = this;
    this.copy = undefined;
    if (copy !== undefined) closeSync(copy);
  }

  private writing(calls: (fd: number) => void): void {
    this.isWriting = true;
    calls((this.copy ??= openSync(this.copyTo!, 'wx', 0o644)));
    this.isWriting = false;
  }
}

async function outcomeOf(
  { path, header, copyTo }: FileToRead,
  job: FileJob,
  known: KnownHeaders,
): Promise<FileOutcome> {
  const reading = new FileHashes(job.hash, known, copyTo);
  try {
    await readFile(job.root, path, header === undefined ? undefined : job.headers[header], reading);
    return reading.finish();
  } catch (error) {
    orNothing(() => reading.close());
    if (error instanceof Malformed) return { failure: 'format', reason: error.message };
    return { failure: reading.isWriting ? 'write' : 'read', reason: errnoOf(error) };
  }
}

answerJobs(async (job: FileJob) => {
  const outcomes: FileOutcome[] = [];
  const known: KnownHeaders = new Map();
  for (const file of job.files) outcomes.push(await outcomeOf(file, job, known));
  return outcomes;
});
