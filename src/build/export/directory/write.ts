// Writes a tree as real files, with as much of its metadata as the user and the filesystem allow.
import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  ftruncateSync,
  lchownSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmdirSync,
  statfsSync,
  symlinkSync,
} from 'node:fs';
import { dirname, resolve } from 'node:path';
import { asBytes, toBuffer, toBytes, type Bytes } from '../../../base/bytes.js';
import { closing } from '../../../base/closing.js';
import { describeErrno } from '../../../base/errno.js';
import { attempt, errnoOf, invalidOption, ioError, orNothing } from '../../../base/errors.js';
import { show, showText } from '../../../base/escape.js';
import { Paths } from '../../../base/paths.js';
import { breathe, type RunOptions } from '../../../base/run.js';
import { decimalTime, isSameTime, splitNanoseconds } from '../../../base/time.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../../../formats/erofs/xattr-names.js';
import { isDevice, REGULAR, splitDevice, SYMLINK, typeName, typeOf } from '../../../formats/tree/metadata.js';
import { walk, type Row } from '../../../formats/tree/row.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { engine } from '../../../system/engine/current.js';
import { restorer, type Restorer } from '../../../system/engine/restore.js';
import { failure, Folder } from '../../../system/files/folder.js';
import { flushPath } from '../../../system/files/output-file.js';
import { removeTree } from '../../../system/files/remove-tree.js';
import { Scratch } from '../../../system/files/scratch.js';
import { flushesAtOnce } from '../../../system/files/volume.js';
import { pause } from '../../../system/process/pace.js';
import { writeSparse } from '../../../system/streams/descriptors.js';
import type { DataReader } from '../../sources/data-reader.js';
import type { ExportInput } from '../format.js';
import type { Omission, Omissions } from '../omissions.js';

/** The errors for what this user, or this filesystem, cannot do. Any other failure stops the export. */
const CANNOT = ['EPERM', 'EACCES', 'ENOTSUP', 'EINVAL', 'ERANGE', 'E2BIG', 'EMLINK', 'XATTR_NOT_UTF8'];
const SET_ID = 0o6000;

/** Creates each name anew, in directories that only we can write to, so nothing can lead it outside. */
class TreeWriter {
  /** By inode: its first name, to which the later ones are linked. */
  private readonly firstPaths = new Map<number, string>();
  /** The files to flush one by one. Undefined where one flush of the filesystem does it all. */
  private readonly toFlush: Bytes[] | undefined;

  constructor(
    private readonly folders: { main: Folder; linkSources: Folder },
    private readonly system: Restorer,
    private readonly reader: DataReader,
    private readonly omissions: Omissions,
    private readonly run: RunOptions,
  ) {
    this.toFlush = flushesAtOnce(folders.main) ? undefined : [];
  }

  async write(tree: SortedTree, name: string): Promise<void> {
    const step = async (path: Bytes, work: () => Promise<void>): Promise<void> => {
      await pause(this.run);
      try {
        await work();
      } catch (error) {
        throw ioError('write', show(toBytes(name) + path), errnoOf(error));
      }
    };
    const directories: Row[] = [];
    for (const row of walk(tree)) {
      if (row.isDirectory) directories.push(row);
      if (row.index !== 0) await step(row.path, () => this.create(row));
    }
    if (this.toFlush) {
      await this.flush(name);
      const paths = this.toFlush.concat(directories.map(({ path }) => asBytes(path.slice(1) || '.')));
      for (const [index, errno] of await engine().flushEach(this.folders.main, Paths.of(paths), this.run))
        throw ioError('flush', show(`${toBytes(name)}/${paths[index]}`), errno);
    }
    // Directories get their metadata last, because a directory's own mode may shut us out, and each new name changes its mtime.
    for (const row of directories.slice(1).reverse()) await step(row.path, () => this.setMetadata(row));
    await this.flush(name);
    this.dropAcls(this.folders.main.locate(''));
    await step(directories[0]!.path, () => this.setMetadata(directories[0]!));
  }

  private async flush(name: string): Promise<void> {
    const errno = await engine().flush(this.folders.main);
    if (errno) throw ioError('flush', showText(name), errno);
  }

  private async create(inode: Row): Promise<void> {
    const { path } = inode;
    const isAtTop = inode.parent === 0;
    const place = this.folders.main.locate(path.slice(1));
    const first = this.firstPaths.get(inode.inode);
    if (inode.isDirectory) {
      mkdirSync(toBuffer(place), 0o700);
      return isAtTop ? this.dropAcls(place) : undefined;
    }
    if (
      first !== undefined &&
      (await this.tolerate('hardlink', path, () =>
        linkSync(this.folders.linkSources.at(first), toBuffer(place)),
      ))
    )
      return;

    if (typeOf(inode) === REGULAR) await this.writeFile(place, inode);
    else if (typeOf(inode) === SYMLINK) symlinkSync(toBuffer(inode.payload!), toBuffer(place));
    else {
      const type = typeName(inode);
      const node = {
        mode: typeOf(inode) | 0o600,
        rdev: inode.rdev,
        kind: type === 'fifo' ? 'p' : type[0]!,
        ...splitDevice(inode.rdev),
      };
      if (
        !(await this.tolerate(isDevice(inode) ? 'device' : (type as 'fifo' | 'socket'), path, () =>
          this.system.makeNode(place, node),
        ))
      )
        return;
    }
    this.firstPaths.set(inode.inode, path.slice(1));
    if (isAtTop) this.dropAcls(place);
    await this.setMetadata(inode);
  }

  /** Removes ACLs that are not the tree's: the top directory may have some from before, and new entries inherit them. */
  private dropAcls(place: Bytes): void {
    for (const acl of [ACL_DEFAULT, ACL_ACCESS]) orNothing(() => this.system.removeXattr(place, acl));
  }

  private async writeFile(place: Bytes, inode: Row): Promise<void> {
    const fd = openSync(toBuffer(place), 'wx', 0o600);
    try {
      let position = 0;
      for (const chunk of this.reader.dataOf(inode)) {
        if (position > 0) await breathe(this.run);
        writeSparse(fd, chunk, position);
        position += chunk.length;
      }
      ftruncateSync(fd, position);
      // Flush now only if the file's mode will shut us out, because flushing many at once is quicker.
      if (this.toFlush && (inode.mode & 0o600) !== 0o600)
        orNothing(() => fsyncSync(fd), ['EINVAL', 'ENOTSUP']);
      else this.toFlush?.push(asBytes(inode.path.slice(1)));
    } finally {
      closeSync(fd);
    }
  }

  /**
   * Sets the owner, the xattrs, the mtime and the mode. The order matters: a new owner clears capabilities and setuid
   * (chown(2)), and xattrs need the right to write (xattr(7)).
   */
  private async setMetadata(inode: Row): Promise<void> {
    const { path, uid, gid, mtime } = inode;
    const place = this.folders.main.locate(path.slice(1));
    orNothing(() => lchownSync(toBuffer(place), uid, gid), CANNOT);
    const owner = lstatSync(toBuffer(place));
    const isOwned = owner.uid === uid && owner.gid === gid;
    if (!isOwned)
      this.omissions.add(
        'owner',
        process.geteuid?.() === 0 ? 'the filesystem refuses it' : 'it needs root',
        path,
      );

    const xattrs = inode.xattrs.toSorted(
      (a, b) => Number(a.name === ACL_ACCESS) - Number(b.name === ACL_ACCESS),
    );
    for (const { name, value } of xattrs)
      await this.tolerate('xattr', path, () => this.system.setXattr(place, name, value));

    // Drop setuid and setgid where the owner was not restored: the program would run as the wrong user.
    const dropped = isOwned || inode.isDirectory ? 0 : inode.mode & SET_ID;
    if (dropped) this.omissions.add('setuid', 'the owner was not restored', path);
    await this.tolerate('mtime', path, async () => {
      await this.system.setMtime(place, { ...mtime, decimal: decimalTime(mtime) });
      // A filesystem quietly takes the nearest time that it can hold.
      if (!isSameTime(splitNanoseconds(lstatSync(toBuffer(place), { bigint: true }).mtimeNs), mtime))
        throw failure('ERANGE');
    });
    if (typeOf(inode) !== SYMLINK)
      await this.tolerate('mode', path, () => chmodSync(toBuffer(place), inode.mode & 0o7777 & ~dropped));
  }

  /** Whether `work` succeeded. What this user or filesystem cannot do becomes an omission. */
  private async tolerate(what: Omission['what'], path: Bytes, work: () => unknown): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      const errno = errnoOf(error);
      // ext4 says that it is full when one inode's xattrs pass a block.
      const isTooLarge =
        what === 'xattr' && errno === 'ENOSPC' && statfsSync(this.folders.main.at('')).bavail > 256;
      if (!CANNOT.includes(errno) && !isTooLarge) throw error;
      this.omissions.add(
        what,
        isTooLarge || errno === 'ERANGE' ? 'the filesystem cannot hold it' : describeErrno(errno),
        path,
      );
      return false;
    }
  }
}

/** Writes the tree at `out`. A new directory appears whole. An empty one is filled in place, and emptied again on a failure. */
export async function exportDirectory(
  { tree, reader, omissions }: ExportInput,
  out: string,
  run: RunOptions,
): Promise<void> {
  const exists = existsSync(out);
  if (exists && attempt('read', out, () => readdirSync(out)).length > 0)
    throw invalidOption(`${showText(out)} is not empty; export needs a new or an empty directory`);
  const scratch = exists
    ? undefined
    : attempt('create', out, () => Scratch.directory(dirname(resolve(out)), { owner: tree.table.uid[0] }));
  const path = scratch?.path ?? out;

  await closing(Folder.open(path), async (main) => {
    const { mode } = lstatSync(main.at(''));
    try {
      orNothing(() => chmodSync(main.at(''), 0o700));
      const system = await restorer();
      await closing(main.reopen(), (linkSources) =>
        new TreeWriter({ main, linkSources }, system, reader, omissions, run).write(
          tree,
          out.replace(/(?<=.)\/+$/, ''),
        ),
      );
      if (!exists)
        attempt('create', out, () => {
          renameSync(path, resolve(out));
          flushPath(dirname(path));
        });
    } catch (error) {
      orNothing(() => {
        chmodSync(path, 0o700);
        removeTree(main, '');
        if (exists) chmodSync(path, mode);
        else rmdirSync(path);
      });
      throw error;
    }
  }).finally(() => scratch?.release());
}
