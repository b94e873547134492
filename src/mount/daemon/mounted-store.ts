// The stores of a mount that fetches, and which of the image's objects they have.
import { fstatSync, lstatSync, statSync } from 'node:fs';
import { toText } from '../../base/bytes.js';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import type { Folder } from '../../system/files/folder.js';
import { openStores } from '../../store/reader.js';
import type { StoreObject } from '../../store/write/objects.js';
import { objectPath } from '../../formats/tree/object-name.js';
import type { Table } from '../../formats/tree/table.js';

/** A mount's stores. They are held open, because they may move while the mount lives, as at a switch of the root. */
export class MountedStore {
  private readonly opened: ReturnType<typeof openStores>;
  /** When a reader last asked for each object. */
  private readonly askedAt = new Map<string, number>();

  /** `rows` has, by digest, a file of each object that may be fetched. Objects go into the first of `paths`. */
  constructor(
    paths: readonly string[],
    private readonly table: Table,
    private readonly rows: ReadonlyMap<string, number>,
  ) {
    this.opened = openStores(paths);
  }

  get folder(): Folder {
    return this.opened.stores[0]!;
  }

  /** A path that leads to the first store now: the one that the user gave, unless the store has moved. */
  get path(): string {
    const { folder } = this;
    const [there, held] = [orNothing(() => statSync(folder.path)), fstatSync(folder.fd)];
    if (held.nlink === 0)
      throw new ComposefsError(
        'IO',
        `the store ${folder.nameOf('')} has been removed; mount the image again`,
      );
    return there?.ino === held.ino && there.dev === held.dev ? folder.path : toText(folder.locate(''));
  }

  /** The digests of the image's objects, in the order of their files' paths. */
  digests(): Iterable<string> {
    return this.rows.keys();
  }

  isOfImage(digest: string): boolean {
    return this.rows.has(digest);
  }

  objectOf(digest: string): StoreObject {
    return { digest, size: this.table.size[this.rows.get(digest)!]! };
  }

  /** The path of a file that has this object, for messages. */
  fileOf(digest: string): string {
    return show(this.table.path(this.rows.get(digest)!));
  }

  /** Whether the object is there with the right size. The first store with the name decides, as it does for a reader. */
  has(digest: string): boolean {
    for (const store of this.opened.stores) {
      const path = `${toText(store.locate(''))}/${objectPath(digest)}`;
      const found = orNothing(() => lstatSync(path, { throwIfNoEntry: false }));
      if (found) return found.size === this.objectOf(digest).size;
    }
    return false;
  }

  noteUse(digest: string): void {
    this.askedAt.set(digest, performance.now());
  }

  /** When a reader last asked for the object, by `performance.now`. Undefined if none has. */
  lastUseOf(digest: string): number | undefined {
    return this.askedAt.get(digest);
  }

  close(): void {
    this.opened.close();
  }
}
