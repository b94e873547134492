// Reads all the objects of a commit, and makes its tree of them.
import { upsert } from '../../base/lists.js';
import type { RunOptions } from '../../base/run.js';
import type { Steps } from '../../base/steps.js';
import { ContentReader, faultOf, isSymlink, type Content } from '../../formats/ostree/contents.js';
import { Directories } from '../../formats/ostree/directories.js';
import type { FileReader } from '../../formats/ostree/file-reader.js';
import { objectName, type Commit, type Header } from '../../formats/ostree/objects.js';
import type { BadObject, OstreeRepository } from '../../formats/ostree/repository.js';
import { paced, pacedEach } from '../../system/process/pace.js';
import { addObjectPath } from '../../formats/tree/object-name.js';
import type { Xattrs } from '../../formats/tree/metadata.js';
import { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL, INLINE, Table } from '../../formats/tree/table.js';

/** What is on the disk of some commits. */
export interface CommitObjects {
  directories: Directories;
  /** The files and symlinks, by the checksums that the directories give. */
  contents: ContentReader['found'];
  /** The objects that are absent or wrong, by checksum. */
  faults: Map<string, BadObject>;
}

/** `others` are further content objects to read. */
export async function readObjects(
  repository: OstreeRepository,
  commits: readonly Commit[],
  { reader, others = [] }: { reader: FileReader; others?: readonly string[] },
  run: RunOptions,
): Promise<CommitObjects> {
  const [directories, contents] = [new Directories(repository), new ContentReader(repository, reader, run)];
  await contents.during(async (add) => {
    for (const commit of commits) await paced(directories.read(commit, add), run);
    await pacedEach(others, (checksum) => directories.files.has(checksum) || add(checksum), run);
  });
  const faults = new Map(directories.faults);
  const note = (checksum: string): void => {
    const fault = faultOf(checksum, contents.found.get(checksum)!);
    if (fault) faults.set(checksum, fault);
  };
  await pacedEach(directories.files, note, run);
  await pacedEach(others, note, run);
  return { directories, contents: contents.found, faults };
}

export function* intactContents({ contents, faults }: CommitObjects): Generator<Content> {
  for (const [checksum, content] of contents) if (!faults.has(checksum)) yield content as Content;
}

class CommitTable {
  readonly table = new Table(1 << 16, 1 << 23);
  private readonly lists = new Map<Xattrs, number>();
  /** Where each symlink's target is in the pool. One object may stand at millions of paths. */
  private readonly targets = new Map<string, number>();

  constructor(private readonly keepsNames: boolean) {}

  setHeader(row: number, { uid, gid, mode, xattrs }: Header): void {
    const { table, lists } = this;
    table.uid[row] = uid;
    table.gid[row] = gid;
    table.mode[row] = mode;
    table.nlink[row] = 1;
    if (xattrs.length > 0)
      table.xattrs[row] = lists.get(xattrs) ?? lists.set(xattrs, table.addXattrs(xattrs)).get(xattrs)!;
  }

  setContent(row: number, checksum: string, { header, size, digest, content }: Content): void {
    const { table } = this;
    this.setHeader(row, header);
    if (isSymlink(header)) {
      table.dataAt[row] = upsert(this.targets, checksum, () => table.pool.addText(header.target));
      table.dataLength[row] = header.target.length;
      return;
    }
    if ((table.size[row] = size) === 0) return;
    if (content !== undefined && !this.keepsNames) {
      table.form[row] = INLINE;
      return this.setText(row, content);
    }
    const { pool } = table;
    const [at, length] = [pool.addText(digest, 'hex'), digest.length / 2];
    table.form[row] = EXTERNAL;
    table.digestAt[row] = at;
    table.digestLength[row] = length;
    if (this.keepsNames) return this.setText(row, objectName(checksum, 'file'));
    table.dataAt[row] = addObjectPath(pool, pool.view, at, length);
    table.dataLength[row] = 2 * length + 1;
  }

  private setText(row: number, text: string): void {
    this.table.dataAt[row] = this.table.pool.addText(text);
    this.table.dataLength[row] = text.length;
  }
}

/**
 * The tree of a commit whose objects could all be read. With `keepsNames`, each file that has data is external, and
 * its payload is its name in a bare repository. `onFile` sees each file and symlink.
 */
export function* treeOf(
  commit: Commit,
  { directories, contents }: CommitObjects,
  keepsNames: boolean,
  onFile?: (table: Table, row: number, checksum: string) => void,
): Steps<SortedTree> {
  const builder = new CommitTable(keepsNames);
  const { table } = builder;
  const queue = [{ row: table.add(0, 0, 0), tree: commit.tree }];
  builder.setHeader(0, directories.headerOf(commit.meta)!);
  for (const directory of queue) {
    for (const { name, checksum, meta } of directories.entriesOf(directory.tree)) {
      const row = table.addNamed(directory.row, name);
      if (row % 1024 === 0) yield;
      if (meta === undefined) {
        builder.setContent(row, checksum, contents.get(checksum) as Content);
        onFile?.(table, row, checksum);
      } else {
        builder.setHeader(row, directories.headerOf(meta)!);
        queue.push({ row, tree: checksum });
      }
    }
  }
  return new SortedTree(table);
}
