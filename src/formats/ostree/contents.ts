// Reads the content objects of a repository, which are its files and symlinks, and checks each against its checksum.
import { createHash } from 'node:crypto';
import { EMPTY } from '../../base/bytes.js';
import { meter, type RunOptions } from '../../base/run.js';
import { Tasks } from '../../base/tasks.js';
import { SYMLINK, TYPE_MASK } from '../tree/metadata.js';
import { bareHeaders } from './bare-headers.js';
import type { FileFacts, FileOutcome } from './file-job.js';
import type { FileReader, FileRequest } from './file-reader.js';
import { checksummedStart, objectName, type Header } from './objects.js';
import { BadObject, type OstreeRepository } from './repository.js';

/** The first batches are small, so that the threads start soon. */
const BATCH = { first: 128, most: 2048 };

/** A content object as it is on the disk. Its `checksum` is not the one in its name if it is damaged. */
export interface Content extends FileFacts {
  /** The repository that has it, which may be a parent. */
  repository: OstreeRepository;
}

export const isSymlink = ({ mode }: Header): boolean => (mode & TYPE_MASK) === SYMLINK;

/** How to read a content object again. */
export const requestFor = (checksum: string, { repository, header, size }: Content): FileRequest => ({
  path: objectName(checksum, repository.fileType),
  header: repository.mode === 'archive' ? undefined : header,
  size,
});

/** What is wrong with the object that should have that checksum, if anything. */
export function faultOf(checksum: string, content: Content | BadObject): BadObject | undefined {
  if (content instanceof BadObject) return content;
  if (content.checksum === checksum) return undefined;
  const name = objectName(checksum, content.repository.fileType);
  return new BadObject(
    name,
    'wrong-digest',
    `the object has changed: it has the checksum ${content.checksum}`,
  );
}

/** Reads content objects in batches, while their checksums are still being found. */
export class ContentReader {
  /** Each object, or its fault, by the checksum in its name. */
  readonly found = new Map<string, Content | BadObject>();
  private readonly tasks = new Tasks(4);
  private readonly advance: (bytes: number) => void;
  private waiting: string[] = [];
  private batchSize = BATCH.first;

  constructor(
    private readonly repository: OstreeRepository,
    private readonly reader: FileReader,
    private readonly run: RunOptions,
  ) {
    this.advance = meter(run, 'hash', 'bytes');
  }

  /** Runs `work`, which adds checksums, and returns when all of them are in `found`. */
  during(work: (add: (checksum: string) => void) => Promise<void>): Promise<void> {
    return this.tasks.during(async () => {
      await work((checksum) => this.waiting.push(checksum) < this.batchSize || this.start());
      this.start();
    });
  }

  private start(): void {
    // Sorted, neighbours share a directory.
    const checksums = this.waiting.sort();
    this.waiting = [];
    this.batchSize = Math.min(BATCH.most, 2 * this.batchSize);
    this.tasks.add(async () => {
      let left = checksums;
      for (const repository of this.repository.chain) {
        await this.readFrom(repository, left);
        left = left.filter((checksum) => (this.found.get(checksum) as BadObject).kind === 'missing');
      }
    });
  }

  private async readFrom(repository: OstreeRepository, checksums: string[]): Promise<void> {
    const { found } = this;
    const names = checksums.map((checksum) => objectName(checksum, repository.fileType));
    const described = repository.mode === 'archive' ? [] : await bareHeaders(repository, names, this.run);
    const requests: (FileRequest & { checksum: string })[] = [];
    checksums.forEach((checksum, index) => {
      const known = described[index];
      if (known instanceof BadObject) found.set(checksum, known);
      else if (known && isSymlink(known.header))
        found.set(checksum, { ...symlinkFacts(known.header), repository });
      else requests.push({ path: names[index]!, header: known?.header, size: known?.size, checksum });
    });
    let bytes = 0;
    await this.reader.read(repository.objects, requests, ({ path, checksum, header }, outcome) => {
      found.set(
        checksum,
        'failure' in outcome
          ? badObject(path, outcome)
          : Object.assign(outcome, { repository, header: header ?? outcome.header }),
      );
      bytes += 'failure' in outcome ? 0 : outcome.size;
    });
    this.advance(bytes);
  }
}

const badObject = (name: string, { failure, reason }: Exclude<FileOutcome, FileFacts>): BadObject =>
  failure === 'format' ? BadObject.malformed(name, reason) : BadObject.ofErrno(name, reason);

function symlinkFacts(header: Header): FileFacts {
  const checksum = createHash('sha256').update(checksummedStart(header)).digest('hex');
  return { header, size: 0, checksum, digest: '', content: EMPTY };
}
