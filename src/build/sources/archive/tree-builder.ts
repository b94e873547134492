// Builds, in memory, the tree that unpacking would give.
import { components, type Bytes } from '../../../base/bytes.js';
import { quote } from '../../../base/escape.js';
import { Pool, sameBytes } from '../../../base/pool.js';
import type { ImageOptions } from '../../../formats/options/image-options.js';
import type { ByteStream } from '../../../system/streams/byte-stream.js';
import { paced } from '../../../system/process/pace.js';
import { ABSENT, TreeEditor } from '../../../formats/tree/editor.js';
import { archiveError, MAX_DEPTH, MAX_NAME, nameFault, TOO_DEEP } from '../../../formats/tree/limits.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { ReadRequest } from '../source.js';
import { readEntries } from './entries.js';
import { ReplacedEntries } from './metadata-bytes.js';
import { Parents } from './parents.js';

const DOT = 46,
  SLASH = 47;

/** Where an entry's path lies in a pool, and the entry in its archive. */
export interface Placement {
  row: number;
  paths: Pool;
  start: number;
  end: number;
  offset: number;
  /** Set for a hardlink: its target's path, and what to take if nothing is there. */
  link?: { target: Bytes; fallback: number };
}

const pathOf = ({ paths, start, end }: Placement): Bytes => paths.text(start, end - start);

function refuse(entry: Placement, fault: string): never {
  throw archiveError(fault, entry.offset, pathOf(entry));
}

export function namesOf(entry: Placement, target = pathOf(entry)): Bytes[] {
  const names = components(target);
  if (names.length > MAX_DEPTH) refuse(entry, TOO_DEEP);
  for (const name of names) {
    const fault = name === '..' ? `${quote(target)} has a ".." component` : nameFault(name);
    if (fault) refuse(entry, fault);
  }
  return names;
}

export class TreeBuilder {
  readonly parents: Parents;
  /** The last entry's directory, which its neighbours share, and how its path was written. */
  private lastParent = ABSENT;
  private readonly lastPrefix = new Pool(256);

  /** `onMerge` is told of each directory that takes the metadata of a later entry. */
  constructor(
    symlinkedParents?: ImageOptions['symlinkedParents'],
    readonly editor = new TreeEditor(),
    private readonly onMerge?: (directory: number) => void,
  ) {
    this.parents = new Parents(this.editor, symlinkedParents);
  }

  /** A later entry replaces an earlier one, but a directory keeps what it holds. */
  add(entry: Placement): void {
    const { editor, lastPrefix } = this;
    const { data, view } = entry.paths;
    this.parents.countEntry();
    const end = data[entry.end - 1] === SLASH ? entry.end - 1 : entry.end;
    let start = end;
    while (start > entry.start && data[start - 1] !== SLASH && data[start - 1] !== 0) start--;
    const length = end - start;
    const prefix = start - entry.start;
    const isPlain =
      length > 0 &&
      length <= MAX_NAME &&
      !(length <= 2 && data[start] === DOT) &&
      (prefix === 0 || data[start - 1] === SLASH);
    if (!isPlain) return this.addOdd(entry);

    if (
      this.lastParent === ABSENT ||
      // The last entry may have replaced a symlink on its own way.
      this.parents.hasFollowed ||
      lastPrefix.size !== prefix ||
      !sameBytes(lastPrefix.view, 0, view, entry.start, prefix)
    ) {
      this.lastParent = this.reach(entry, namesOf(entry).slice(0, -1));
      lastPrefix.size = 0;
      lastPrefix.add(view, entry.start, prefix);
    }
    if (entry.link) this.link(entry);
    const isMerged =
      editor.isDirectory(entry.row) &&
      this.merge(entry.row, editor.findBytes(this.lastParent, view, start, length));
    if (!isMerged) editor.placeBytes(entry.row, this.lastParent, view, start, length);
  }

  /** Drops the remembered directory. To be called when entries have been removed. */
  forget(): void {
    this.lastParent = ABSENT;
  }

  private addOdd(entry: Placement): void {
    const { editor } = this;
    this.forget();
    const names = namesOf(entry);
    const name = names.pop();
    const parent = this.reach(entry, names);
    if (entry.link) this.link(entry);
    if (this.merge(entry.row, name === undefined ? 0 : editor.find(parent, name))) return;
    editor.place(entry.row, parent, name ?? refuse(entry, 'the root must be a directory'));
  }

  /** If both rows are directories, gives the existing one the other's metadata. Says whether they were. */
  merge(row: number, existing: number): boolean {
    const { editor } = this;
    if (!editor.isDirectory(row) || !editor.isDirectory(existing)) return false;
    editor.table.copyInode(row, existing);
    this.onMerge?.(existing);
    return true;
  }

  private reach(entry: Placement, names: Bytes[]): number {
    return this.parents.reach(names, (fault) => refuse(entry, fault));
  }

  private link(entry: Placement): void {
    const { editor } = this;
    const { target, fallback } = entry.link!;
    const names = namesOf(entry, target);
    const lexical = editor.lookUp(names);
    const found =
      lexical === ABSENT && fallback === ABSENT
        ? this.parents.find(names, (fault) => refuse(entry, fault))
        : lexical;
    const row = found === ABSENT ? fallback : found;
    if (row === ABSENT || editor.isDirectory(row))
      refuse(
        entry,
        `the hardlink's target ${quote(target)} is ${row === ABSENT ? 'not earlier in the archive' : 'a directory'}`,
      );
    editor.table.primary[entry.row] = editor.table.primary[row]!;
  }
}

export async function readTar(stream: ByteStream, request: ReadRequest): Promise<SortedTree> {
  const builder = new TreeBuilder();
  const replaced = new ReplacedEntries(builder.editor);
  await readEntries(
    stream,
    builder.editor.table,
    request,
    { mayLackEnd: request.image.allowMissingEnd },
    (entry, row) => {
      const { pathBytes: paths, offset } = entry;
      const link = entry.type === 0 ? { target: entry.linkTarget, fallback: ABSENT } : undefined;
      builder.add({ row, paths, start: 0, end: paths.size, offset, link });
      replaced.check(entry.refuse);
    },
  );
  return (await paced(builder.editor.finish(), request.run)).tree;
}
