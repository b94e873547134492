// Writes and copies the files that become a store's objects, without the addon.
import {
  chmodSync,
  constants,
  copyFileSync,
  fstatSync,
  ftruncateSync,
  lchownSync,
  lstatSync,
  lutimesSync,
  openSync,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { toBuffer } from '../../../base/bytes.js';
import { orNothing, succeeds } from '../../../base/errors.js';
import { readChunks, writeSparse, withDescriptor } from '../../streams/descriptors.js';
import { failure, type Folder } from '../../files/folder.js';
import { pathOfDescriptor } from '../../process/proc.js';

const { COPYFILE_EXCL, COPYFILE_FICLONE, COPYFILE_FICLONE_FORCE } = constants;

function copyWithHoles(from: number, target: Buffer, size: number): void {
  withDescriptor(openSync(target, 'wx'), (to) => {
    let position = 0;
    for (const chunk of readChunks(from, size)) {
      writeSparse(to, chunk, position);
      position += chunk.length;
    }
    ftruncateSync(to, position);
  });
}

/**
 * Sets mode 0644, because the umask must not keep others from reading an object. Some filesystems have no modes to
 * set.
 */
const setMode = (path: Buffer): void =>
  orNothing(() => chmodSync(path, 0o644), ['EPERM', 'ENOTSUP', 'ENOSYS']);

export function writeFile(path: Buffer, data: Buffer): void {
  writeFileSync(path, data, { flag: 'wx', mode: 0o644 });
  setMode(path);
}

/** Copies a file, by reflink where possible. Gives what the copy holds, unless that is over `most` bytes. */
export function copyFile(
  from: Folder,
  to: Folder,
  move: { from: string; to: string; size: number },
  most: number,
): Buffer | undefined {
  const fd = orNothing(() => from.openRegular(move.from), ['ENOENT', 'NOT_REGULAR']);
  if (fd === undefined) throw failure('CHANGED');
  return withDescriptor(fd, () => {
    const { size, blocks } = fstatSync(fd);
    if (size !== move.size) throw failure('CHANGED');
    const source = toBuffer(pathOfDescriptor(fd, from.locate(move.from)));
    const { uid, gid } = lstatSync(to.at(move.to.replace(/[^/]*$/, '.')));
    const target = to.at(move.to);
    const start = Date.now() - 20;
    if (blocks * 512 >= size) copyFileSync(source, target, COPYFILE_EXCL | COPYFILE_FICLONE);
    else if (!succeeds(() => copyFileSync(source, target, COPYFILE_EXCL | COPYFILE_FICLONE_FORCE)))
      copyWithHoles(fd, target, size);
    // From Node 22 on, a copy keeps its source's owner, who could then change the object.
    const copy = lstatSync(target);
    if (copy.uid !== uid || copy.gid !== gid) lchownSync(target, uid, gid);
    setMode(target);
    // A copy keeps the mtime too, which gc would take for the object's age.
    if (copy.mtimeMs < start) orNothing(() => lutimesSync(target, new Date(), new Date()));
    return size <= most ? readFileSync(target) : undefined;
  });
}
