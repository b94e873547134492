// Reads a commit into a tree, and its files' data into the store. Any object that is not right stops it.
import { resolve } from 'node:path';
import type { HashAlgorithm } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { ComposefsError, errnoOf, sourceChanged } from '../../base/errors.js';
import { plural, show, showText } from '../../base/escape.js';
import { batches, sum, upsert } from '../../base/lists.js';
import { meter, type RunOptions } from '../../base/run.js';
import { profileOf } from '../../formats/options/profiles.js';
import { changesData } from '../../formats/options/rules.js';
import type { CommitName } from '../../formats/ostree/commit-name.js';
import { requestFor, type Content } from '../../formats/ostree/contents.js';
import { readFile } from '../../formats/ostree/file-data.js';
import { FileReader, type FileRequest } from '../../formats/ostree/file-reader.js';
import { Malformed } from '../../formats/ostree/gvariant.js';
import { parseCommit, type Commit } from '../../formats/ostree/objects.js';
import { BadObject, OstreeRepository } from '../../formats/ostree/repository.js';
import { resolveRevision } from '../../formats/ostree/revisions.js';
import { ChangeFinder } from '../../formats/ostree/what-changed.js';
import { settleHardlinks } from '../../formats/tree/hardlinks.js';
import { changesMetadata } from '../../formats/tree/shape.js';
import { EXTERNAL, type Table } from '../../formats/tree/table.js';
import type { StoreWriter } from '../../store/write/writer.js';
import { paced } from '../../system/process/pace.js';
import { VerityHasher } from '../../system/verity/hasher.js';
import type { KeptFiles } from '../sources/kept-files.js';
import type { ReadRequest, SourceContent } from '../sources/source.js';
import { intactContents, readObjects, treeOf, type CommitObjects } from './commit-tree.js';

/** A flush comes after this much, so that a killed build keeps most of its work. */
const STEP = { files: 16384, bytes: 2 ** 30 };

/** A file whose data may be needed again. */
interface FileOfCommit {
  row: number;
  checksum: string;
  content: Content;
}

const objectError = ({ name, kind }: BadObject, fault: string, path?: string): ComposefsError =>
  new ComposefsError(
    kind === 'unreadable' ? 'IO' : 'INVALID_ARCHIVE',
    `${path === undefined ? '' : `${path}: `}${name}: ${fault}`,
    { path },
  );

/** The error for the first object that is not right, with a path that it stands at. */
async function firstFault(
  commit: Commit,
  objects: CommitObjects,
  isPartial: boolean,
  run: RunOptions,
): Promise<ComposefsError> {
  const { directories, contents, faults } = objects;
  const [checksum, fault] = [...faults][0]!;
  const [path] = (await paced(directories.pathsOf(commit, new Set([checksum]), 1), run)).get(checksum) ?? [];
  const content = contents.get(checksum);
  const message =
    content && !(content instanceof BadObject)
      ? `the object has changed: ${await new ChangeFinder(intactContents(objects), run).explain(checksum, content)}`
      : fault.message +
        (isPartial && fault.kind === 'missing'
          ? ', because the commit is partial: pull all of it first'
          : '');
  const more =
    faults.size > 1
      ? `; "cfs store verify" on the repository lists ${plural(faults.size - 1, 'more fault')}`
      : '';
  return objectError(fault, message + more, path && show(path));
}

const changed = ({ checksum, content }: FileOfCommit): ComposefsError =>
  sourceChanged(showText(`${content.repository.objects}/${requestFor(checksum, content).path}`));

/** Reads the files that the store lacks a second time, into it. */
async function storeFiles(
  table: Table,
  files: readonly FileOfCommit[],
  { writer, reader }: { writer: StoreWriter; reader: FileReader },
  { run, mayDropFiles, exclusion }: ReadRequest,
): Promise<void> {
  const byId = new Map(files.map((file) => [writer.objects.noteRow(table, file.row), file]));
  const lacking = await writer.claim([...byId.keys()]);
  const sizeOf = (id: number): number => writer.objects.sizes[id]!;
  const advance = meter(run, 'store', 'bytes', sum(lacking, sizeOf));
  for (const ids of batches(lacking, STEP.files, sizeOf, STEP.bytes)) {
    const pathOf = (id: number): string => show(table.path(byId.get(id)!.row));
    const staged = writer.writing(pathOf(ids[0]!), () => writer.temporaryPaths(ids.length));
    const byRepository = new Map<string, (FileRequest & { index: number })[]>();
    ids.forEach((id, index) => {
      const { checksum, content } = byId.get(id)!;
      const copyTo = resolve(writer.path, staged.text(index));
      upsert(byRepository, content.repository.objects, () => []).push({
        ...requestFor(checksum, content),
        copyTo,
        index,
      });
    });
    for (const [root, requests] of byRepository)
      await reader.read(root, requests, ({ index }, outcome) => {
        const id = ids[index]!;
        if ('failure' in outcome && outcome.failure === 'write')
          throw writer.cannotStore(pathOf(id), outcome.reason);
        if ('failure' in outcome || outcome.digest !== writer.objects.digest(id))
          throw changed(byId.get(id)!);
        writer.accept(id, staged, index);
        advance(outcome.size);
      });
    if (!mayDropFiles && !exclusion) await writer.commit();
  }
}

/** Reads the files that `kept` awaits a second time. */
async function keepFiles(
  files: readonly FileOfCommit[],
  kept: KeptFiles,
  hash: HashAlgorithm,
): Promise<void> {
  for (const file of files) {
    const { repository, digest, size } = file.content;
    const copy = kept.awaited.has(digest) && kept.offer({ path: '', size, head: Buffer.alloc(0) });
    if (!copy) continue;
    const { path, header } = requestFor(file.checksum, file.content);
    const hasher = new VerityHasher(hash);
    const write = (chunk: Buffer): void => {
      hasher.update(chunk);
      copy.write(chunk);
    };
    await readFile(repository.objects, path, header, { start: () => undefined, write }).catch(
      (error: unknown) => {
        if (error instanceof Malformed || errnoOf(error)) throw changed(file);
      },
    );
    if (hasher.digest() !== digest) throw changed(file);
    copy.finish(digest);
  }
}

export function readCommit(
  { repository: path, ref }: CommitName,
  request: ReadRequest,
): Promise<Pick<SourceContent, 'tree' | 'giveAgain'>> {
  const { image, hash, run, kept, toExport } = request;
  // The commit's checksums are the names that ostree's image needs, unless an option changes what they cover.
  const keepsNames =
    profileOf(image).namesObjects === true && !toExport && !changesMetadata(image) && !changesData(image);
  const writer = keepsNames ? undefined : request.writer;
  const repository = OstreeRepository.open(path);
  const name = resolveRevision(repository, ref);
  const commit = repository.read(name, 'commit', parseCommit);
  if (commit instanceof BadObject) throw objectError(commit, commit.message);
  // A commit does not record hardlinks. Like ostree, an export may link equal files, and an image never does.
  const linksFiles = image.hardlinks && toExport;
  if (image.hardlinks && !toExport)
    run.onWarning?.('an ostree commit records no hardlinks, so --hardlinks changes only an export of it');
  return closing(new FileReader(hash, run), async (reader) => {
    const objects = await readObjects(repository, [commit], { reader }, run);
    if (objects.faults.size > 0) throw await firstFault(commit, objects, repository.isPartial(name), run);
    const files: FileOfCommit[] = [];
    const firstRows = new Map<string, number>();
    const onFile = (table: Table, row: number, checksum: string): void => {
      if (table.form[row] === EXTERNAL && (writer ?? kept))
        files.push({ row, checksum, content: objects.contents.get(checksum) as Content });
      if (linksFiles && table.size[row]! > 0) table.primary[row] = upsert(firstRows, checksum, () => row);
    };
    const tree = await paced(treeOf(commit, objects, keepsNames, onFile), run);
    if (linksFiles) await paced(settleHardlinks(tree, true), run);
    if (writer) await storeFiles(tree.table, files, { writer, reader }, request);
    return {
      tree: () => Promise.resolve(tree),
      giveAgain: kept && ((again) => keepFiles(files, again, hash)),
    };
  });
}
