// The data of a mount's files. No byte is served before its whole object has been checked, or once it has changed.
// An open file holds nothing but a count. Descriptors and data are in bounded caches, which a read refills.
import { algorithmOf, BLOCK } from '../../base/algorithms.js';
import { roundUp, toBuffer } from '../../base/bytes.js';
import { orNothing } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { systemCall } from '../../system/process/addon.js';
import type { Folder } from '../../system/files/folder.js';
import { Row } from '../../formats/tree/row.js';
import type { Table } from '../../formats/tree/table.js';
import { digestOfPiece } from '../../system/verity/hasher.js';
import { LargeFiles } from './large-files.js';
import { after, badFile, badObject, CHANGED, fill, OpenObjects, WRONG_DIGEST, type Soon } from './objects.js';
import { NOTHING, SEEK } from './protocol.js';
import { Recent } from './recent.js';

/** A file up to this size is read and checked in one go. With either hash, one Merkle node covers it. */
const SMALL = 256 << 10;
const MAX_SMALL_BYTES = 16 << 20;

export interface FilesSetting {
  stores: readonly Folder[];
  /** Refuse a file for which the image records no digest. */
  needsDigests: boolean;
  /** Runs before a file's object is opened. Gives a promise if the file's object must be fetched first. */
  beforeOpen: (file: Row) => Promise<unknown> | undefined;
}

const hasObject = (file: Row): boolean => file.isExternal && file.payload !== undefined;

/** Opens and reads a mount's files, each of which is named by its primary row. */
export class ServedFiles {
  /** Hears the 512-byte blocks that a file's object takes, whenever that is opened. */
  onBlocks: ((row: number, blocks: number) => void) | undefined;
  private readonly opens: Uint32Array;
  private readonly objects: OpenObjects;
  private readonly large: LargeFiles;
  private readonly small = new Recent<number, Buffer>(MAX_SMALL_BYTES);

  constructor(
    private readonly table: Table,
    private readonly setting: FilesSetting,
    run: RunOptions,
  ) {
    this.opens = new Uint32Array(table.count);
    this.objects = new OpenObjects(setting.stores, setting.beforeOpen, (file, blocks) =>
      this.onBlocks?.(file.inode, blocks),
    );
    this.large = new LargeFiles(this.objects, run);
  }

  /** Gives the data of a small file. Unless it fails, `release` must follow. */
  open(row: number): Soon<Buffer | undefined> {
    const file = new Row(this.table, row);
    const failed = (error: unknown): never => {
      this.release(row);
      throw error;
    };
    this.opens[row]!++;
    try {
      const data = after(this.setting.beforeOpen(file), () => this.check(file));
      return data instanceof Promise ? data.catch(failed) : data;
    } catch (error) {
      return failed(error);
    }
  }

  /** Ends one open. A removed object gives its space back only once we have closed it. */
  release(row: number): void {
    if (--this.opens[row]! > 0) return;
    this.small.drop(row);
    this.objects.letGo(row);
  }

  /** Reads checked data. Data that comes at once lasts until the next call. */
  read(row: number, offset: number, length: number): Soon<Buffer> {
    const file = new Row(this.table, row);
    const end = Math.min(offset + length, file.size);
    if (offset >= end) return NOTHING;
    if (!file.isExternal) return toBuffer(file.content!).subarray(offset, end);
    if (!hasObject(file)) return Buffer.alloc(end - offset);
    if (file.size <= SMALL) return after(this.whole(file), (data) => data.subarray(offset, end));
    const proving = this.large.prove(file);
    return after(proving, (proof) =>
      this.objects.use(file, (fd, hasWaited) => {
        const data = this.large.read(file, fd, proof, offset, end);
        // Other reads may run before a late answer is sent.
        return hasWaited || proving instanceof Promise ? Buffer.from(data) : data;
      }),
    );
  }

  /** The next data or hole, as in lseek(2). Undefined if there is none. The holes are those of the object. */
  seek(row: number, offset: number, whence: number): Soon<number | undefined> {
    const file = new Row(this.table, row);
    const { size } = file;
    if (offset >= size) return undefined;
    if (!file.isExternal) return whence === SEEK.data ? offset : size;
    if (!hasObject(file)) return whence === SEEK.data ? undefined : offset;
    // To skip a hole is to be served its zeros, so they are checked like any data.
    const find = (isZero: (fd: number, end: number) => boolean): Soon<number | undefined> =>
      this.objects.use(file, (fd) => {
        const found = Math.min(
          size,
          orNothing(() => systemCall('seek', fd, offset, whence), ['ENXIO']) ?? size,
        );
        if (whence === SEEK.hole) return found;
        if (found > offset && !isZero(fd, found)) throw badObject(file, CHANGED);
        return found < size ? found : undefined;
      });
    if (size <= SMALL)
      return after(this.whole(file), (data) =>
        find((_, end) => data.subarray(offset, end).equals(Buffer.alloc(end - offset))),
      );
    return after(this.large.prove(file), (proof) =>
      find((fd, end) => !proof || this.large.isZero(file, fd, proof, offset, end)),
    );
  }

  close(): void {
    this.small.clear();
    this.objects.close();
  }

  private check(file: Row): Soon<Buffer | undefined> {
    if (!file.isExternal) return toBuffer(file.content ?? '');
    if (!hasObject(file)) return undefined;
    if (file.digest === undefined && this.setting.needsDigests)
      throw badFile(file, 'the image records no digest for it');
    if (file.size <= SMALL) return this.whole(file);
    return after(this.large.prove(file), () => this.objects.use(file, () => undefined));
  }

  private whole(file: Row): Soon<Buffer> {
    const { inode, size, digest } = file;
    const kept = this.small.get(inode);
    if (kept) return kept;
    const room = roundUp(size, BLOCK);
    const sound = (data: Buffer): Buffer | undefined =>
      digest === undefined || digestOfPiece(algorithmOf(digest), data.subarray(0, room), size) === digest
        ? this.small.set(inode, data.subarray(0, size), room + BLOCK)
        : undefined;
    const padded = (): Buffer => Buffer.allocUnsafe(room + 1).fill(0, size);
    const quick = padded();
    // One call reads the usual object. If that fails, `use` looks in every store, and says what is wrong.
    return (
      (this.objects.readWhole(file, quick) ? sound(quick) : undefined) ??
      this.objects.use(file, (fd) => {
        const data = padded();
        fill(file, fd, data.subarray(0, size), 0);
        const checked = sound(data);
        if (!checked) throw badObject(file, WRONG_DIGEST);
        return checked;
      })
    );
  }
}
