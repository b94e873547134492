// Looks up names in an image, and reads only the records on the way.
import { type Bytes, asBytes } from '../../../base/bytes.js';
import { ComposefsError } from '../../../base/errors.js';
import { show } from '../../../base/escape.js';
import { SLICE, type Steps } from '../../../base/steps.js';
import { DIRECTORY, SYMLINK } from '../../tree/metadata.js';
import type { Table } from '../../tree/table.js';
import { EntryReader } from './entry-reader.js';
import { Damage, imageError } from './image-bytes.js';
import type { Image } from './image.js';
import { listWhiteout } from './overlay-undo.js';
import { Walker, type StoredDirectory } from './walker.js';

/** The most symlinks that one lookup follows, as in Linux. See path_resolution(7). */
const MAX_SYMLINKS = 40;
const HIDDEN = -1;
const MOST_RECENT = 1 << 16;
const MAX_PLAIN_DEPTH = 64;

/** The names of a path, last first. A final slash asks for a directory, as a final dot does. */
const namesToFollow = (path: string): Bytes[] =>
  (path.replace(/\/$/, '/.').split('/').filter(Boolean) as Bytes[]).reverse();

export class Finder {
  /** A row for each name that has been found. */
  readonly table: Table;
  private readonly walker: Walker;
  /** Where each directory's entries lie, by row. */
  private readonly directories: (StoredDirectory | undefined)[] = [];
  /** Each row by the offset of its entry, because no record may be read twice. */
  private readonly rows = new Map<number, number>();

  /** The xattr lists that are known to have no mark of a whiteout. */
  private readonly unmarked = new Set<number>();
  /** Directories by the paths that they were asked for under, which saves most of the next lookup there. */
  private readonly recent = new Map<string, number>();

  constructor(private readonly image: Image) {
    this.table = (this.walker = new Walker(image)).table;
    this.walker.isInOrder = false;
    this.register(0);
  }

  child(directory: number, name: Bytes): number | undefined {
    const stored = this.directories[directory]!;
    const entry = new EntryReader(this.image.bytes, stored);
    try {
      if (!entry.seek(name)) return undefined;
    } catch (error) {
      throw this.located(error, directory);
    }
    let row = this.rows.get(entry.offset);
    if (row === undefined) {
      row = this.table.count;
      this.walker.addEntry(entry, stored);
      if (row < this.table.count) this.register(row);
      else row = HIDDEN;
      this.rows.set(entry.offset, row);
    }
    return row === HIDDEN ? undefined : row;
  }

  /** The names in a directory, with those that only overlayfs needs, for which `child` gives nothing. */
  *names(row: number): Steps<Bytes[]> {
    const names: Bytes[] = [];
    try {
      for (const entry = new EntryReader(this.image.bytes, this.directories[row]!); entry.next();)
        if (!entry.isDot && names.push(entry.name) % SLICE === 0) yield;
    } catch (error) {
      throw this.located(error, row);
    }
    return names;
  }

  /** The row at a path. Symlinks are followed within the image. */
  resolve(path: Bytes, followsLast: boolean): number {
    const slash = path.lastIndexOf('/');
    const directory = slash < 0 ? 0 : this.plainDirectory(path.slice(0, slash), 0);
    const row = directory === undefined ? undefined : this.child(directory, asBytes(path.slice(slash + 1)));
    return row === undefined || (followsLast && this.table.type(this.table.primary[row]!) === SYMLINK)
      ? this.follow(path, followsLast)
      : row;
  }

  /** The row of the directory at a path, if directories alone lead there, by their names. */
  private plainDirectory(path: string, depth: number): number | undefined {
    let row = path === '' ? 0 : this.recent.get(path);
    if (row !== undefined || depth > MAX_PLAIN_DEPTH) return row;
    const slash = path.lastIndexOf('/');
    const parent = slash < 0 ? 0 : this.plainDirectory(path.slice(0, slash), depth + 1);
    row = parent === undefined ? undefined : this.child(parent, asBytes(path.slice(slash + 1)));
    if (row === undefined || !this.directories[row]) return undefined;
    if (this.recent.size >= MOST_RECENT) this.recent.clear();
    this.recent.set(path, row);
    return row;
  }

  private follow(path: Bytes, followsLast: boolean): number {
    const { table } = this;
    const fail = (reason: string): ComposefsError =>
      new ComposefsError('NOT_FOUND', `${show(path)}: ${reason}`, { path: show(path) });
    if (path === '') throw fail('no such path in the image');
    const names = namesToFollow(path);
    let row = 0;
    for (let name = names.pop(), symlinks = 0; name !== undefined; name = names.pop()) {
      if (!this.directories[row]) throw fail(`${show(table.path(row))} is not a directory`);
      const next = name === '.' ? row : name === '..' ? table.parent[row] : this.child(row, name);
      if (next === undefined)
        throw fail(
          symlinks > 0
            ? `a symlink leads to "${show(name)}" in ${show(table.path(row))}, which the image lacks`
            : 'no such path in the image',
        );
      const inode = table.primary[next]!;
      if (table.type(inode) !== SYMLINK || !(followsLast || names.length > 0)) row = next;
      else {
        if (++symlinks > MAX_SYMLINKS) throw fail('too many levels of symlinks');
        const target = table.data(inode)!;
        if (target.startsWith('/')) row = 0;
        names.push(...namesToFollow(target));
      }
    }
    return row;
  }

  private located(error: unknown, row: number): unknown {
    return error instanceof Damage ? imageError(error.message, error.offset, this.table.path(row)) : error;
  }

  private register(row: number): void {
    const xattrs = this.table.xattrs[row]!;
    if (!this.unmarked.has(xattrs)) {
      listWhiteout(this.table, row);
      if (this.table.xattrs[row] === xattrs) this.unmarked.add(xattrs);
    }
    this.directories.push(this.table.type(row) === DIRECTORY ? this.walker.directories.at(-1) : undefined);
  }
}
