// Walks the directories of an image, and gives each name that it meets a row.
import { childPath, type Bytes } from '../../../base/bytes.js';
import type { ComposefsError } from '../../../base/errors.js';
import type { Steps } from '../../../base/steps.js';
import { DIRECTORY } from '../../tree/metadata.js';
import { MAX_DEPTH, MAX_ENTRIES, PathBudget, PATHS_TOO_LONG, TOO_DEEP, TOO_MANY } from '../../tree/limits.js';
import { Table } from '../../tree/table.js';
import { EntryReader } from './entry-reader.js';
import { Damage, imageError } from './image-bytes.js';
import type { Image } from './image.js';
import { InodeReader, type StoredData } from './inode-reader.js';
import { RowFiller } from './overlay-undo.js';
import { INODE, INODE_SLOT, SUPERBLOCK } from '../records.js';

/** A directory that the walk has met, and where its entries lie. */
export interface StoredDirectory extends StoredData {
  row: number;
  nid: number;
  parentNid: number;
  depth: number;
  pathLength: number;
}

/** Sees each record as the walk reads it. `path` is slow, and is valid only during the call. */
export interface Observer {
  inode(inode: InodeReader, path: () => Bytes): void;
  /** Sees a directory's entry. `mode` is that of its inode, and 0 for a dot. */
  entry(entry: EntryReader, mode: number, directory: StoredDirectory, table: Table): void;
  /** Sees a directory, after all of its entries. */
  directory(directory: StoredDirectory, table: Table): void;
  /** Takes each fault. If an observer has this, what is damaged is left out, and the rest is still read. */
  fault?(error: ComposefsError): void;
}

const ENTRIES_PER_STEP = 1024;

const UNREAD = 0;
const DAMAGED = -1;
const STUB = -2;

/** Reads an image's directories into a table, one at a time. An inode's fields go to the first name that is met. */
export class Walker {
  readonly table: Table;
  /** The directories met so far, breadth first: the order in which formats 0 and 1 number their inodes. */
  readonly directories: StoredDirectory[] = [];
  /** The names that the order of the inodes allows as primary, for each inode that has several or is out of order. */
  readonly candidates = new Map<number, number[]>();
  private readonly inode: InodeReader;
  private readonly filler: RowFiller;
  /** What is known of each nid: its row counted from 1, or one of the states above. */
  private readonly seen: Int32Array;
  private readonly paths = new PathBudget();
  private nextIno = 1;
  /** Whether names are read in order. A caller that picks them as it likes learns nothing from the inodes' numbers. */
  isInOrder = true;

  constructor(
    private readonly image: Image,
    recoversSizes = false,
    private readonly observer?: Observer,
  ) {
    const { bytes, superblock } = image;
    const guess = bytes.isLazy ? 0 : bytes.data.length;
    bytes.forgetClaims();
    bytes.claim(0, SUPERBLOCK.end, 'the header');
    this.table = new Table(guess >> 7, guess >> 1);
    this.inode = new InodeReader(bytes, superblock);
    this.filler = new RowFiller(bytes, this.inode, this.table, recoversSizes);
    this.seen = new Int32Array(Math.ceil(bytes.data.length / INODE_SLOT));
    try {
      this.inode.read(superblock.rootNid);
      if (this.inode.type !== DIRECTORY) throw new Damage('the root is not a directory', this.inode.offset);
    } catch (error) {
      throw error instanceof Damage ? imageError(error.message, error.offset, '/') : error;
    }
    observer?.inode(this.inode, () => this.table.path(0));
    this.addInode(this.table.add(0, 0, 0), superblock.rootNid, undefined);
  }

  /** Reads the directories from the one with that index on, and those that turn up, while `isWanted`. */
  *addAll(first: number, isWanted: (index: number) => boolean = () => true): Steps {
    let lastPause = 0;
    for (let index = first; index < this.directories.length && isWanted(index); index++) {
      const directory = this.directories[index]!;
      const entry = new EntryReader(this.image.bytes, directory);
      while (this.addSome(entry, directory)) yield;
      if (this.table.count - lastPause <= ENTRIES_PER_STEP) continue;
      lastPause = this.table.count;
      yield;
    }
  }

  /** Reads one name of a directory, and gives its row if it is there. */
  addNamed(directory: StoredDirectory, name: Bytes): number | undefined {
    const entry = new EntryReader(this.image.bytes, directory);
    const row = this.table.count;
    try {
      if (entry.seek(name)) this.addEntry(entry, directory);
    } catch (error) {
      this.report(error, this.table.path(directory.row));
    }
    return this.table.count > row ? row : undefined;
  }

  /** Reads one step's worth of entries. False at the directory's end. */
  private addSome(entry: EntryReader, directory: StoredDirectory): boolean {
    try {
      for (let left = ENTRIES_PER_STEP; entry.next();) {
        this.addEntry(entry, directory);
        if (--left === 0) return true;
      }
      this.observer?.directory(directory, this.table);
    } catch (error) {
      this.report(error, this.table.path(directory.row));
    }
    return false;
  }

  addEntry(entry: EntryReader, directory: StoredDirectory): void {
    if (entry.isDot) return this.observer?.entry(entry, 0, directory, this.table);
    if (this.table.count >= MAX_ENTRIES) throw imageError(TOO_MANY, entry.offset);
    if (!this.paths.spend(directory.pathLength + 1 + entry.nameLength))
      throw imageError(PATHS_TOO_LONG, entry.offset);
    const state = entry.nid < this.seen.length ? this.seen[entry.nid]! : UNREAD;
    try {
      if (directory.depth >= MAX_DEPTH) throw new Damage(TOO_DEEP, entry.offset);
      if (state === UNREAD) this.addFirstName(entry, directory);
      else if (state > 0) this.addLink(entry, directory, state - 1);
      else if (state === STUB) throw new Damage('a whiteout device has more than one name', entry.offset);
    } catch (error) {
      if (state === UNREAD && entry.nid < this.seen.length) this.seen[entry.nid] = DAMAGED;
      this.report(error, childPath(this.table.path(directory.row), entry.name));
    }
  }

  private addFirstName(entry: EntryReader, directory: StoredDirectory): void {
    const { inode, observer } = this;
    inode.read(entry.nid);
    if (observer) this.notify(observer, entry, directory);
    // A writer numbers each inode when it meets its primary name. So if the next number is this one, this is that name.
    const isNext = inode.ino === this.nextIno;
    if (isNext) this.nextIno++;
    if (inode.isStub) {
      this.seen[entry.nid] = STUB;
      return;
    }
    const row = this.addRow(entry, directory);
    if (!isNext && this.isInOrder) this.candidates.set(row, []);
    this.addInode(row, entry.nid, directory);
  }

  /**
   * Tells the observer of an inode and its entry. It stands apart because a closure would slow every call of its
   * holder.
   */
  private notify(observer: Observer, entry: EntryReader, directory: StoredDirectory): void {
    observer.inode(this.inode, () => childPath(this.table.path(directory.row), entry.name));
    observer.entry(entry, this.inode.mode, directory, this.table);
  }

  private addLink(entry: EntryReader, directory: StoredDirectory, first: number): void {
    const { table, candidates } = this;
    if (table.type(first) === DIRECTORY) throw new Damage('a directory is reached twice', entry.offset);
    this.observer?.entry(entry, table.mode[first]!, directory, table);
    const { bytes, superblock } = this.image;
    const ino = bytes.view.getUint32(superblock.inodeBase + entry.nid * INODE_SLOT + INODE.ino, true);
    const row = this.addRow(entry, directory);
    table.primary[row] = first;
    if (!candidates.has(first)) candidates.set(first, [first]);
    if (ino === this.nextIno) this.nextIno++;
    if (ino === this.nextIno - 1) candidates.get(first)!.push(row);
  }

  private addRow(entry: EntryReader, directory: StoredDirectory): number {
    const { table } = this;

    return table.add(
      directory.row,
      table.pool.add(this.image.bytes.view, entry.nameAt, entry.nameLength),
      entry.nameLength,
    );
  }

  private addInode(row: number, nid: number, parent: StoredDirectory | undefined): void {
    const { type, size, inBlocks, blocksAt, tailAt } = this.inode;
    this.seen[nid] = row + 1;
    this.filler.fill(row);
    if (type !== DIRECTORY) return;
    const depth = parent ? parent.depth + 1 : 0;
    const pathLength = parent ? parent.pathLength + 1 + this.table.nameLength[row]! : 0;
    this.directories.push({
      row,
      nid,
      parentNid: parent?.nid ?? nid,
      depth,
      pathLength,
      size,
      inBlocks,
      blocksAt,
      tailAt,
    });
  }

  private report(error: unknown, path: Bytes): void {
    if (!(error instanceof Damage)) throw error;
    const located = imageError(error.message, error.offset, path);
    if (!this.observer?.fault) throw located;
    this.observer.fault(located);
  }
}
