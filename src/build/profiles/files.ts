// The files of a tree that a profile reads.
import { components } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import { PROFILES } from '../../formats/options/profiles.js';
import { treeError } from '../../formats/tree/limits.js';
import { DIRECTORY, REGULAR, SYMLINK, typeName } from '../../formats/tree/metadata.js';
import { MAX_SYMLINKS, Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Lack } from '../sources/data.js';
import type { Wish } from '../sources/kept-files.js';
import type { Reading } from '../sources/reading.js';

/** The most data that a profile takes from an archive. */
const MAX_HELD = 2 ** 30;
const MAX_TEXT = 64 << 20;

const UKIS = /(^|\/)boot\/EFI\/Linux\/.*\.efi$/s;
/** In an image from ostree, the policy's files are hardlinks to these. So only their text can tell them. */
const OSTREE_OBJECTS = /ostree\/repo\/objects\//;
const LIKE_POLICY = /SELINUX|:object_r:|^\/[\w/.-]+[ \t]+\/[\w/.-]+$|[Aa]lias/m;

/** The files that may be part of an SELinux policy or of a boot entry. */
export const POLICY_FILES: Wish = ({ path, size, head }, { inMemory }) =>
  (OSTREE_OBJECTS.test(path)
    ? size < 1 << 21 && inMemory < MAX_TEXT && LIKE_POLICY.test(head.toString('latin1', 0, 1024))
    : size <= MAX_TEXT && inMemory + size <= MAX_HELD && PROFILES.bootc.reads!.test(path)) && 'memory';

export const UKI_FILES: Wish = ({ path, size }, { inMemory }) =>
  inMemory + size <= MAX_HELD && UKIS.test(path) && 'memory';

/** Finds and reads a tree's files by path, and refuses one of a type that the profile cannot use. */
export class TreeFiles {
  /** `followsSymlinks` is a choice because composefs-rs follows them to its policy in a directory, not in an image. */
  constructor(
    readonly tree: SortedTree,
    private readonly reading: Reading,
    private readonly followsSymlinks = reading.content.traits.isOnDisk,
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

  /** Ask for several files at once, because an archive may have to be read again for them. */
  async read(files: readonly Row[]): Promise<Buffer[]> {
    const { content, data } = this.reading;
    const reasons: Record<Lack, string> = {
      'not-held': `${content.traits.noun} does not hold it; give the directory or the container image`,
      passed: 'it has passed by under another name; give the source as a file',
      'over-limit': 'it is too large',
    };
    await data.gather(files, MAX_HELD);
    return files.map((file) => {
      const [lack, path] = [data.lackOf(file), show(file.path)];
      if (lack)
        throw new ComposefsError(
          'UNSUPPORTED',
          `the profile needs the data of ${path}, and ${reasons[lack]}`,
          { path },
        );
      const bytes = data.bytesOf(file);
      if (file.isExternal) content.remember?.(file.digest!, bytes);
      return bytes;
    });
  }
}
