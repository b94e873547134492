// Reaches the objects of a mount's files, unchecked, through a bounded number of descriptors.
import { closeSync, fstatSync } from 'node:fs';
import { attempt, ComposefsError, orNothing } from '../../base/errors.js';
import { show } from '../../base/escape.js';
import { systemCall } from '../../system/process/addon.js';
import { readAllSync } from '../../system/streams/descriptors.js';
import type { Folder } from '../../system/files/folder.js';
import { pathInStore } from '../../formats/tree/object-name.js';
import type { Row } from '../../formats/tree/row.js';
import { Recent } from './recent.js';

const MAX_DESCRIPTORS = 128;

/** A value, or a promise of it. Most answers need no wait, and a promise for each would slow them down. */
export type Soon<Value> = Value | Promise<Value>;

export const after = <Value, Result>(
  value: Soon<Value>,
  next: (value: Value) => Soon<Result>,
): Soon<Result> => (value instanceof Promise ? value.then(next) : next(value));

export const badFile = ({ path }: Row, fault: string): ComposefsError =>
  new ComposefsError('BAD_OBJECT', `${show(path)}: ${fault}`, { path: show(path) });

export const badObject = (file: Row, fault: string): ComposefsError =>
  badFile(file, `its object ${show(file.payload!)} ${fault}`);

export const WRONG_DIGEST = 'does not have the digest that the image records';
export const CHANGED = 'has changed since it was checked';

const wrongSize = (file: Row): ComposefsError => badObject(file, `does not have ${file.size} bytes`);

export function fill(file: Row, fd: number, data: Buffer, offset: number): Buffer {
  const length = attempt('read the object of', show(file.path), () => readAllSync(fd, data, offset));
  if (length < data.length) throw wrongSize(file);
  return data;
}

export class OpenObjects {
  /** The open objects, by inode. */
  private readonly descriptors = new Recent<number, number>(MAX_DESCRIPTORS, closeSync);
  private isClosed = false;

  /** `provide` gives a promise if the object must be fetched first. `onBlocks` hears how much space it takes. */
  constructor(
    private readonly stores: readonly Folder[],
    private readonly provide: (file: Row) => Promise<unknown> | undefined,
    private readonly onBlocks: (file: Row, blocks: number) => void,
  ) {}

  /** Lends `work` the object's descriptor until it returns. An object that has left the store is fetched again. */
  use<Result>(file: Row, work: (fd: number, hasWaited: boolean) => Result): Soon<Result> {
    const run = (fd: number | undefined, hasWaited: boolean): Result => {
      if (fd === undefined) throw badObject(file, 'is missing from the store');
      try {
        return work(fd, hasWaited);
      } catch (error) {
        // The next use opens it anew, because a sound copy may have replaced it by then.
        this.letGo(file.inode);
        throw error;
      }
    };
    const fd = this.descriptorOf(file);
    const fetching = fd === undefined ? this.provide(file) : undefined;
    if (fetching) return fetching.then(() => run(this.descriptorOf(file), true));
    // A download may have ended between the two looks.
    return run(fd ?? this.descriptorOf(file), false);
  }

  /** Reads an object of the first store in one call. False unless it has the right size, which a spare byte of `into` shows. */
  readWhole(file: Row, into: Buffer): boolean {
    const [object, root] = [pathInStore(file.payload!), this.stores[0]!.fd];
    if (object === undefined || this.isClosed) return false;
    const blocks = orNothing(() => systemCall('readWhole', root, object, into, file.size));
    if (blocks !== undefined) this.onBlocks(file, blocks);
    return blocks !== undefined;
  }

  letGo(inode: number): void {
    this.descriptors.drop(inode);
  }

  close(): void {
    this.isClosed = true;
    this.descriptors.clear();
  }

  private descriptorOf(file: Row): number | undefined {
    if (this.isClosed) throw badFile(file, 'the mount has ended');
    const kept = this.descriptors.get(file.inode);
    if (kept !== undefined) return kept;
    const object = pathInStore(file.payload!);
    if (object === undefined) throw badFile(file, 'its payload leaves the store');
    for (const store of this.stores) {
      const fd = attempt('open', store.nameOf(object), () =>
        orNothing(() => store.openRegular(object), ['ENOENT']),
      );
      if (fd === undefined) continue;
      this.descriptors.set(file.inode, fd, 1);
      const { size, blocks } = fstatSync(fd);
      if (size !== file.size) {
        this.letGo(file.inode);
        throw wrongSize(file);
      }
      this.onBlocks(file, blocks);
      return fd;
    }
    return undefined;
  }
}
