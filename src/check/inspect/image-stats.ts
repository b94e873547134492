// The metadata of one entry, as an image handle gives it.
import { toBuffer } from '../../base/bytes.js';
import { DIRECTORY, REGULAR, SYMLINK, typeName, typeOf, type FileType } from '../../formats/tree/metadata.js';
import type { Row } from '../../formats/tree/row.js';

/** Like `fs.Stats`. `digest`, `xattrs` and the times cost time to make, so they are getters, which a spread omits. */
export class ImageStats {
  readonly type: FileType;
  /** With the bits of the type, as in `fs.Stats`. */
  readonly mode: number;
  /** The same for all names of an inode, within one handle. */
  readonly ino: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly size: number;
  readonly #row: Row;

  /** @internal */
  constructor(row: Row) {
    this.#row = row;
    this.type = typeName(row);
    this.mode = row.mode;
    this.ino = row.inode + 1;
    this.nlink = row.nlink;
    this.uid = row.uid;
    this.gid = row.gid;
    this.rdev = row.rdev;
    this.size = row.size;
  }

  /** The fs-verity digest of a file that is in the store. */
  get digest(): string | undefined {
    return this.#row.digest;
  }

  get xattrs(): [name: Buffer, value: Buffer][] {
    return this.#row.xattrs.map(({ name, value }) => [toBuffer(name), toBuffer(value)]);
  }

  get mtimeNs(): bigint {
    const { seconds, nanoseconds } = this.#row.mtime;
    return seconds * 1_000_000_000n + BigInt(nanoseconds);
  }

  get mtime(): Date {
    return new Date(Number(this.mtimeNs / 1_000_000n));
  }

  isFile(): boolean {
    return typeOf(this) === REGULAR;
  }

  isDirectory(): boolean {
    return typeOf(this) === DIRECTORY;
  }

  isSymbolicLink(): boolean {
    return typeOf(this) === SYMLINK;
  }
}
