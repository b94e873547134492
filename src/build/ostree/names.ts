// Gives each file the payload that it has in ostree's image: its name in a bare repository.
//
// That name is a checksum of the file's metadata and then its data. The options may change the metadata after the
// source has been read, so the data is read a second time.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { EMPTY, toBuffer, toText } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { ComposefsError, ioError, sourceChanged } from '../../base/errors.js';
import { plural, show, showText } from '../../base/escape.js';
import { sum, upsert } from '../../base/lists.js';
import { meter } from '../../base/run.js';
import { inPortions, type Steps } from '../../base/steps.js';
import type { FileOutcome } from '../../formats/ostree/file-job.js';
import { FileReader, type FileRequest } from '../../formats/ostree/file-reader.js';
import { checksummedStart, objectName, sortedXattrs, type Header } from '../../formats/ostree/objects.js';
import { isOstreeName, pathInStore } from '../../formats/tree/object-name.js';
import { EXTERNAL, INLINE, type Table } from '../../formats/tree/table.js';
import { paced, pacedFilter, pacedMap } from '../../system/process/pace.js';
import { verityDigest } from '../../system/verity/hasher.js';
import type { DataPlaces } from '../sources/data.js';
import type { KeptFiles } from '../sources/kept-files.js';
import type { Reading } from '../sources/reading.js';

type Request = FileRequest & { row: number };

class Naming {
  private readonly headers = new Map<string, Header>();

  constructor(readonly table: Table) {}

  headerOf(row: number): Header {
    const { table } = this;
    const [uid, gid, mode] = [table.uid[row]!, table.gid[row]!, table.mode[row]!];
    return upsert(this.headers, `${uid} ${gid} ${mode} ${table.xattrs[row]}`, () => ({
      uid,
      gid,
      mode,
      target: EMPTY,
      xattrs: sortedXattrs(table.xattrsOf(row)),
    }));
  }

  setName(row: number, checksum: string, digest: string): void {
    const { table } = this;
    const name = objectName(checksum, 'file');
    table.form[row] = EXTERNAL;
    table.dataAt[row] = table.pool.addText(name);
    table.dataLength[row] = name.length;
    table.digestAt[row] = table.pool.addText(digest, 'hex');
    table.digestLength[row] = digest.length / 2;
  }

  /** Names a file whose data is at hand, and gives its digest. */
  *nameFrom(row: number, chunks: () => Iterable<Buffer>): Steps<string> {
    const checksum = createHash('sha256').update(checksummedStart(this.headerOf(row)));
    yield* inPortions(chunks(), 1 << 20, (portion) => checksum.update(portion));
    const digest = yield* verityDigest(chunks(), 'sha256');
    this.setName(row, checksum.digest('hex'), digest);
    return digest;
  }

  /** ostree's image holds no data, not even a byte. So what was inline goes to `kept`, for a job that asks for it. */
  *nameInlineFiles(kept: KeptFiles | undefined): Steps {
    for (const row of this.table.where((one) => this.table.form[one] === INLINE)) {
      const data = toBuffer(this.table.data(row)!);
      const digest = yield* this.nameFrom(row, () => [data]);
      kept?.add(digest, data);
    }
  }

  /** Names the file if the outcome is of its data. A digest of another hash can only be replaced. */
  take(row: number, outcome: FileOutcome): boolean {
    const { table } = this;
    if ('failure' in outcome || outcome.size !== table.size[row]) return false;
    if (table.digestLength[row] === 32 && outcome.digest !== table.digest(row)) return false;
    this.setName(row, outcome.checksum, outcome.digest);
    return true;
  }
}

async function readFromStores(
  naming: Naming,
  requests: Request[],
  stores: readonly string[],
  read: (root: string, requests: Request[]) => Promise<Map<Request, FileOutcome>>,
): Promise<void> {
  let left = requests;
  const pathOf = ({ row }: Request): string => show(naming.table.path(row));
  for (const store of stores.filter((path) => existsSync(path))) {
    const failed = await read(resolve(store), left);
    left = left.filter((request) => failed.has(request));
    for (const request of left) {
      const outcome = failed.get(request)!;
      if ('failure' in outcome && outcome.reason === 'ENOENT') continue;
      const file = showText(`${store}/${request.path}`);
      if ('failure' in outcome && outcome.reason !== 'CHANGED') throw ioError('read', file, outcome.reason);
      throw new ComposefsError('BAD_OBJECT', `${pathOf(request)}: its object ${file} has other data`, {
        path: pathOf(request),
        file,
      });
    }
  }
  if (left.length === 0) return;
  throw new ComposefsError(
    'UNSUPPORTED',
    `the profile ostree needs the data of ${pathOf(left[0]!)}, which the source does not hold; give the directory, the archive or the commit, or use "cfs build" with a --store that has it`,
    { path: pathOf(left[0]!) },
  );
}

/** With `keepsNames`, a payload that is such a name already stays, since the metadata has not changed. */
export async function giveOstreeNames(
  table: Table,
  places: DataPlaces,
  keepsNames: boolean,
  { request: { run, kept }, data: { edited } }: Reading,
): Promise<void> {
  const naming = new Naming(table);
  const isKept = (row: number): boolean => keepsNames && isOstreeName(table.data(row));
  const files = [];
  for (const row of table.externalFiles()) {
    if (edited.isEmpty || !edited.has(table.digest(row))) files.push(row);
    else
      await paced(
        naming.nameFrom(row, () => edited.chunksOf(table.digest(row)!)),
        run,
      );
  }
  const rows = await pacedFilter(files, (row) => !isKept(row), run);
  const { length: without } = await pacedFilter(
    files,
    (row) => table.digestLength[row] === 0 && isKept(row),
    run,
  );
  if (without > 0)
    run.onWarning?.(
      `the source has no digest for ${plural(without, 'file')}, as when ostree deploys without fs-verity, so its digest is not the one that a commit states`,
    );
  await paced(naming.nameInlineFiles(kept), run);
  if (rows.length === 0) return;
  const pathOf = (row: number): string =>
    toText(
      'directory' in places ? table.path(row).slice(1) : (pathInStore(table.data(row) ?? EMPTY) ?? '.absent'),
    );
  const requests = await pacedMap(
    rows,
    (row) => ({ row, path: pathOf(row), header: naming.headerOf(row), size: table.size[row]! }),
    run,
  );
  const bytes = sum(requests, ({ size }) => size);
  const advance = meter(run, 'hash', 'bytes', bytes);
  await closing(new FileReader('sha256', run), async (reader) => {
    const read = async (root: string, some: Request[]): Promise<Map<Request, FileOutcome>> => {
      const failed = new Map<Request, FileOutcome>();
      await reader.read(root, some, (request, outcome) =>
        naming.take(request.row, outcome) ? advance(request.size!) : failed.set(request, outcome),
      );
      return failed;
    };
    if ('stores' in places) return readFromStores(naming, requests, places.stores, read);
    for (const [{ path }, outcome] of await read(resolve(places.directory), requests)) {
      const file = showText(join(places.directory, path));
      const hasChanged =
        !('failure' in outcome) || ['CHANGED', 'ENOENT', 'NOT_REGULAR'].includes(outcome.reason);
      throw hasChanged ? sourceChanged(file) : ioError('read', file, outcome.reason);
    }
  });
}
