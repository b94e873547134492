// Lists what a store holds, and tells objects from everything else.
import type { Bytes } from '../base/bytes.js';
import { ioError } from '../base/errors.js';
import { batches } from '../base/lists.js';
import { Paths } from '../base/paths.js';
import type { RunOptions } from '../base/run.js';
import { engine } from '../system/engine/current.js';
import { fileIdentity } from '../system/engine/stamp.js';
import type { Folder } from '../system/files/folder.js';
import { pacedEach, pacedFilter, pacedMap } from '../system/process/pace.js';
import { DIRECTORY, REGULAR, TYPE_MASK } from '../formats/tree/metadata.js';
import { digestOfPath } from '../formats/tree/object-name.js';
import { describeFiles } from '../system/verity/hash-files.js';
import { GONE, isAside } from './sharing/aside.js';
import { isTemporary } from './sharing/temporaries.js';

/** A hardlink in a store to the image that a machine booted from it. The hook in the initramfs makes it. */
export const BOOTED_IMAGE = 'booted.cfs';

export interface StoreFile {
  path: Bytes;
  type: number;
  size: number;
  /** The space that it takes, in units of 512 bytes. */
  blocks: number;
  atimeMs: number;
  /** In whole milliseconds, and 0 before 1970. */
  mtimeMs: number;
  /** Whether the mtime has no fraction, so that the filesystem may have rounded it down. */
  hasWholeSeconds: boolean;
  /** Tells this file from another that takes its name later. */
  identity: string;
}

export interface StoredObject extends StoreFile {
  digest: string;
}

/** The space that a file takes. Its size stands in where a FUSE server counts no blocks. */
export const bytesOnDisk = ({ blocks, size }: StoreFile): number => 512 * blocks || size;

export interface Inventory {
  /** Regular files named like objects, sorted. */
  objects: StoredObject[];
  /** Anything else named like an object. */
  impostors: StoredObject[];
  /** What writers and removers make while they work. */
  temporaries: StoreFile[];
  /** All the rest. */
  strays: StoreFile[];
}

async function list(store: Folder, directories: string[], run: RunOptions): Promise<StoreFile[]> {
  const { paths, failures } = await engine().list(store, Paths.of(directories), run);
  for (const [index, errno] of failures) throw ioError('read', store.nameOf(directories[index]!), errno);
  const files = await describeFiles(store, paths, run);
  // A file may go while we look, if the store is in use.
  for (const [index, errno] of files.failures)
    if (!GONE.includes(errno)) throw ioError('read', store.nameOf(paths.text(index)), errno);
  const describe = (index: number): StoreFile => {
    const seconds = (files.secondsHigh[index]! | 0) * 2 ** 32 + files.secondsLow[index]!;
    return {
      path: paths.text(index),
      type: files.mode[index]! & TYPE_MASK,
      size: files.size[index]!,
      blocks: files.blocks[index]!,
      atimeMs: files.atimeMs[index]!,
      mtimeMs: Math.max(0, seconds * 1000 + Math.floor(files.nanoseconds[index]! / 1e6)),
      hasWholeSeconds: files.nanoseconds[index] === 0,
      identity: fileIdentity(files.stamp(index)),
    };
  };
  const present = await pacedFilter(files.mode.keys(), (index) => !files.failures.has(index), run);
  return pacedMap(present, describe, run);
}

export async function takeInventory(store: Folder, run: RunOptions): Promise<Inventory> {
  const inventory: Inventory = { objects: [], impostors: [], temporaries: [], strays: [] };
  const directories = [];
  for (const file of await list(store, [''], run)) {
    if (/^[\da-f]{2}$/.test(file.path) && file.type === DIRECTORY) directories.push(file.path);
    else if (file.path !== BOOTED_IMAGE)
      inventory[isTemporary(file.path) || isAside(file.path) ? 'temporaries' : 'strays'].push(file);
  }
  const classify = (file: StoreFile): void => {
    const digest = digestOfPath(file.path);
    if (digest === undefined) inventory.strays.push(file);
    else inventory[file.type === REGULAR ? 'objects' : 'impostors'].push(Object.assign(file, { digest }));
  };
  for (const some of batches(directories, 16)) await pacedEach(await list(store, some, run), classify, run);
  return inventory;
}
