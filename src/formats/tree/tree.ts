// A tree that a program builds or edits in memory. The public `Tree` is this, with methods that read sources.
import { isHexDigest, type HashAlgorithm } from '../../base/algorithms.js';
import type { BytesIndex } from '../../base/bytes-index.js';
import { asBuffer, components, toBuffer, toBytes } from '../../base/bytes.js';
import { ComposefsError } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import { Pool, viewOf } from '../../base/pool.js';
import { checkInteger } from '../../base/run.js';
import { atOnce, inSlices, type Steps } from '../../base/steps.js';
import { ABSENT, TreeEditor } from './editor.js';
import { entryOf, type Entry } from './entry.js';
import { bytesOf, checkMetadata, type Data, type Metadata } from './given-metadata.js';
import { linksIn } from './hardlinks.js';
import {
  dataFault,
  INLINE_THRESHOLD,
  MAX_DEPTH,
  MAX_FILE_SIZE,
  nameFault,
  TOO_DEEP,
  treeError,
  xattrsFault,
} from './limits.js';
import {
  BLOCK_DEVICE,
  CHARACTER_DEVICE,
  deviceNumber,
  DIRECTORY,
  FIFO,
  REGULAR,
  SOCKET,
  SYMLINK,
} from './metadata.js';
import { walk } from './row.js';
import type { SortedTree } from './sorted-tree.js';
import { EXTERNAL, INLINE, type Table } from './table.js';

/** Sets the fields that are given, and leaves the others. A refusal changes nothing. */
function setMetadata(table: Table, row: number, metadata: Metadata, path: Data): void {
  const { mode, uid = table.uid[row]!, gid = table.gid[row]!, mtime, xattrs } = checkMetadata(metadata);
  const fault = xattrs && xattrsFault(xattrs);
  if (fault) throw treeError(toBytes(path), fault);
  if (mode !== undefined) table.mode[row] = table.type(row) | mode;
  if (mtime) table.setMtime(row, mtime);
  if (xattrs) table.xattrs[row] = table.addXattrs(xattrs);
  [table.uid[row], table.gid[row]] = [uid, gid];
}

const bufferOf = (data: Data): Buffer =>
  data instanceof Uint8Array ? asBuffer(data) : toBuffer(bytesOf('data', data));

/**
 * A tree made in memory, to be passed wherever a source is taken. Text is UTF-8, with no escapes.
 * A directory is added before what it holds.
 */
export class EditableTree {
  readonly #editor = new TreeEditor();
  /** By row, the data of the external files, which is hashed when the algorithm is known. */
  readonly #data = new Map<number, Buffer>();

  /** @internal The format of the image that it was read from. */
  formatVersion: number | undefined;
  /** @internal Each reads a source again, to get the data of its files. */
  readonly sourceReaders: ((context: object) => Promise<unknown>)[] = [];
  /** @internal The digests of each source that had its files' data. A build must find those objects. */
  readonly digestsWithData: BytesIndex[] = [];
  /** @internal The hash of the digests that came from a source. Files that are added get the same. */
  hash: HashAlgorithm | undefined;

  constructor(root: Metadata = {}) {
    setMetadata(this.#editor.table, 0, root, '/');
  }

  addDirectory(path: Data, metadata: Metadata = {}): this {
    return this.#place(path, this.#newRow(path, DIRECTORY, metadata));
  }

  /**
   * Adds a regular file. As in a directory, data of over 64 bytes goes to the store. It is not copied, so leave it
   * unchanged.
   */
  addFile(path: Data, data: Data, metadata: Metadata = {}): this {
    const bytes = bufferOf(data);
    const row = this.#newRow(path, REGULAR, metadata);
    this.#place(path, row);
    return this.#setData(row, bytes);
  }

  /** New data for a file, and so for all its names. Its metadata stays, but for what is given. */
  replace(path: Data, data: Data, metadata: Metadata = {}): this {
    const [row, bytes] = [this.#editor.table.primary[this.#find(path)]!, bufferOf(data)];
    if (this.#editor.typeOf(row) !== REGULAR)
      throw treeError(toBytes(path), 'it is not a file; remove it first');
    return this.setMetadata(path, metadata).#setData(row, bytes);
  }

  /** Changes the fields that are given. `xattrs` takes the place of all that it had. */
  setMetadata(path: Data, metadata: Metadata): this {
    setMetadata(this.#editor.table, this.#editor.table.primary[this.#find(path)]!, metadata, path);
    return this;
  }

  /** Removes a name. A directory goes with all that it holds. */
  remove(path: Data): this {
    const [row, { table }] = [this.#find(path), this.#editor];
    if (row === 0) throw treeError('/', 'the root cannot be removed');
    this.#editor.remove(table.parent[row]!, table.name(row));
    return this;
  }

  /** A file whose data is, or will be, in the store under its fs-verity digest. */
  addObject(path: Data, object: { size: number; digest: string }, metadata: Metadata = {}): this {
    const { table } = this.#editor;
    checkInteger('size', object.size, 1, MAX_FILE_SIZE);
    if (!isHexDigest(object.digest)) throw treeError(toBytes(path), 'a digest has 64 or 128 hex digits');
    const row = this.#newRow(path, REGULAR, metadata);
    table.size[row] = object.size;
    table.setObject(row, viewOf(Buffer.from(object.digest, 'hex')), 0, object.digest.length / 2);
    return this.#place(path, row);
  }

  addSymlink(path: Data, target: Data, metadata: Metadata = {}): this {
    const { table } = this.#editor;
    const bytes = bufferOf(target);
    const row = this.#newRow(path, SYMLINK, metadata);
    table.size[row] = bytes.length;
    table.setData(row, viewOf(bytes), 0, bytes.length);
    return this.#place(path, row);
  }

  /** Adds a device node. The character device 0:0 is a whiteout. */
  addDevice(
    path: Data,
    device: { type: 'character-device' | 'block-device'; major: number; minor: number },
    metadata: Metadata = {},
  ): this {
    if (!['character-device', 'block-device'].includes(device.type))
      throw treeError(toBytes(path), 'a device is a character-device or a block-device');
    checkInteger('major', device.major, 0, 0xfff);
    checkInteger('minor', device.minor, 0, 0xfffff);
    const row = this.#newRow(
      path,
      device.type === 'block-device' ? BLOCK_DEVICE : CHARACTER_DEVICE,
      metadata,
    );
    this.#editor.table.rdev[row] = deviceNumber(device.major, device.minor);
    return this.#place(path, row);
  }

  addFifo(path: Data, metadata: Metadata = {}): this {
    return this.#place(path, this.#newRow(path, FIFO, metadata));
  }

  addSocket(path: Data, metadata: Metadata = {}): this {
    return this.#place(path, this.#newRow(path, SOCKET, metadata));
  }

  /** One more name for what `target` names. As in a dump, the link is kept whatever the options. */
  addHardlink(path: Data, target: Data): this {
    const editor = this.#editor;
    const found = editor.lookUp(components(toBytes(target)));
    if (found === ABSENT || editor.isDirectory(found))
      throw treeError(toBytes(path), "the hardlink's target is missing or a directory");
    const [row, inode] = [editor.newRow(), editor.table.primary[found]!];
    editor.table.primary[row] = inode;
    this.#place(path, row);
    editor.table.nlink[inode]!++;
    return this;
  }

  /** Every name, depth first with children sorted. */
  *entries(): Generator<Entry> {
    const { tree } = atOnce(this.copy());
    const { table } = tree;
    // A directory comes before what it holds.
    for (let row = 0; row < table.count; row++) {
      if (table.type(table.primary[row]!) !== DIRECTORY) continue;
      table.nlink[row] = 2;
      if (row > 0) table.nlink[table.parent[row]!]!++;
    }
    for (const row of walk(tree)) yield entryOf(row);
  }

  /** @internal A tree with just the data that this one has now, or can read. */
  keepData(): EditableTree {
    const kept = new EditableTree();
    for (const [row, data] of this.#data) kept.addFile(String(row), data);
    kept.sourceReaders.push(...this.sourceReaders);
    kept.hash = this.hash;
    return kept;
  }

  /** @internal A copy that a build may change, with the data of its rows. */
  *copy(): Steps<{ tree: SortedTree; data: Map<number, Buffer> }> {
    const { table } = this.#editor;
    const { tree, rowOf } = yield* this.#editor.finish();
    const { data, size } = tree.table.pool;
    tree.table.pool = new Pool(data.subarray(0, size));
    const inodeOf = (row: number): number => tree.table.primary[rowOf[row]!]!;
    // An inode keeps the count that it had, less the names that have gone.
    const gone = new Map<number, number>();
    const count = (inode: number, step: number): unknown => gone.set(inode, (gone.get(inode) ?? 0) + step);
    for (const link of linksIn(table)) count(inodeOf(table.primary[link]!), 1);
    for (const link of linksIn(tree.table)) count(tree.table.primary[link]!, -1);
    for (const [inode, names] of gone)
      if (inode > 0 && names > 0) tree.table.nlink[inode] = Math.max(1, tree.table.nlink[inode]! - names);
    const kept = [...this.#data].map(([row, bytes]) => [inodeOf(row), bytes] as const);
    return { tree, data: new Map(kept.filter(([row]) => row > 0)) };
  }

  /** @internal Adds a row of another tree with all below it, or with no path becomes that tree. */
  *graft({ table: from }: SortedTree, top: number, path?: Data): Steps {
    const [editor, rows] = [this.#editor, new Map<number, number>()];
    const { table } = editor;
    const copyInode = (source: number, row: number): void => {
      table.copyInode(source, row, from);
      table.xattrs[row] = table.addXattrs(from.xattrsOf(source));
      table.setData(row, from.pool.view, from.dataAt[source]!, from.dataLength[source]!);
      table.digestAt[row] = table.pool.add(
        from.pool.view,
        from.digestAt[source]!,
        from.digestLength[source]!,
      );
    };
    rows.set(top, path === undefined ? 0 : editor.newRow());
    copyInode(from.primary[top]!, rows.get(top)!);
    if (path !== undefined) this.#place(path, rows.get(top)!);
    const links: number[] = [];
    yield* inSlices(from.count, (first, end) => {
      for (let source = Math.max(first, top + 1); source < end; source++) {
        const parent = rows.get(from.parent[source]!);
        if (parent === undefined) continue;
        const row = editor.newRow();
        rows.set(source, row);
        editor.placeBytes(row, parent, from.pool.view, from.nameAt[source]!, from.nameLength[source]!);
        if (from.primary[source] === source) copyInode(source, row);
        else links.push(source);
      }
    });
    for (const source of links) table.primary[rows.get(source)!] = rows.get(from.primary[source]!)!;
  }

  #find(path: Data): number {
    const row = this.#editor.lookUp(components(bytesOf('a path', path)));
    if (row === ABSENT)
      throw new ComposefsError('NOT_FOUND', `${show(toBytes(path))}: no such path in the tree`, {
        path: show(toBytes(path)),
      });
    return row;
  }

  #setData(row: number, bytes: Buffer): this {
    const { table } = this.#editor;
    table.size[row] = bytes.length;
    table.form[row] = bytes.length > INLINE_THRESHOLD ? EXTERNAL : bytes.length > 0 ? INLINE : 0;
    table.digestLength[row] = 0;
    table.setData(row, viewOf(bytes), 0, table.form[row] === INLINE ? bytes.length : 0);
    if (table.form[row] === EXTERNAL) this.#data.set(row, bytes);
    else this.#data.delete(row);
    return this;
  }

  #newRow(path: Data, type: number, metadata: Metadata): number {
    const row = this.#editor.newRow();
    this.#editor.table.mode[row] = type | (type === DIRECTORY ? 0o755 : type === SYMLINK ? 0o777 : 0o644);
    setMetadata(this.#editor.table, row, metadata, path);
    return row;
  }

  #place(path: Data, row: number): this {
    const editor = this.#editor;
    const names = components(bytesOf('a path', path));
    const name = names.pop();
    const parent = editor.lookUp(names);
    const refuse: (fault: string) => never = (fault) => {
      throw treeError(toBytes(path), fault);
    };
    if (!editor.isDirectory(parent)) refuse('its parent is missing, or is not a directory');
    if (name === undefined || editor.find(parent, name) !== ABSENT) refuse('it is in the tree already');
    const { table } = editor;
    const fault =
      names.length >= MAX_DEPTH
        ? TOO_DEEP
        : (nameFault(name) ?? dataFault(table, row) ?? xattrsFault(table.xattrsOf(row)));
    if (fault) refuse(fault);
    editor.place(row, parent, name);
    return this;
  }
}
