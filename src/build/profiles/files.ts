// The files of a tree that a profile reads.
import { components } from '../../base/bytes.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { treeError } from '../../formats/tree/limits.js';
import { DIRECTORY, REGULAR, SYMLINK, typeName } from '../../formats/tree/metadata.js';
import { Row } from '../../formats/tree/row.js';

const MAX_SYMLINKS = 40;

/** Gives the data of external files. It may be asked for several at once, because an archive is read again for them. */
export type DataSource = (files: readonly Row[]) => Promise<Buffer[]>;

/** Finds and reads a tree's files by path, and refuses one of a type that the profile cannot use. */
export class TreeFiles {
  /** `followsSymlinks` is a choice because composefs-rs follows them to its policy in a directory, not in an image. */
  constructor(
    readonly tree: SortedTree,
    private readonly source: DataSource,
    private readonly followsSymlinks: boolean,
  ) {}

  /** The row at a path, or undefined if it is not there. */
  find(path: string): Row | undefined {
    const { table } = this.tree;
    const names = components(path).reverse();
    let row = 0;
    for (let name, symlinks = 0; (name = names.pop()) !== undefined;) {
      const here = new Row(table, row);
      if (!here.isDirectory)
        throw treeError(
          here.path,
          `it is a ${typeName(here)}, and the profile needs a directory on the way to ${path}`,
        );
      const next = name === '..' ? table.parent[row] : this.tree.find(row, name);
      if (next === undefined) return undefined;
      const inode = table.primary[next]!;
      if (table.type(inode) !== SYMLINK || !this.followsSymlinks) row = next;
      else {
        if (++symlinks > MAX_SYMLINKS) throw treeError(path, 'it leads through too many symlinks');
        if (table.data(inode)!.startsWith('/')) row = 0;
        names.push(...components(table.data(inode)!).reverse());
      }
    }
    return new Row(table, row);
  }

  /** Like `find`, but refuses what is no regular file. */
  regular(path: string): Row | undefined {
    const file = this.find(path);
    if (file && this.tree.table.type(file.inode) !== REGULAR)
      throw treeError(file.path, `it is a ${typeName(file)}, and the profile needs a regular file`);
    return file;
  }

  /** The rows in a directory, or none if it is not there. */
  list(path: string): Row[] {
    const { table } = this.tree;
    const directory = this.find(path);
    if (directory && table.type(directory.inode) !== DIRECTORY)
      throw treeError(directory.path, `it is a ${typeName(directory)}, and the profile needs a directory`);
    return directory ? Array.from(this.tree.of(directory.index), (row) => new Row(table, row)) : [];
  }

  async read(files: readonly Row[]): Promise<Buffer[]> {
    const external = files.filter(({ isExternal }) => isExternal);
    const data = external.length > 0 ? await this.source(external) : [];
    return files.map((file) =>
      file.isExternal ? data[external.indexOf(file)]! : Buffer.from(file.content ?? '', 'latin1'),
    );
  }
}
