import { asBytes, childPath, components, type Bytes } from '../base/bytes.js';
import { ComposefsError } from '../base/errors.js';
import { show } from '../base/escape.js';
import { DIRECTORY, SYMLINK, typeOf } from '../tree/inode.js';
import type { ImageReader } from './reader.js';
import type { Located } from './traverse.js';

/** As in Linux. */
const MAX_SYMLINKS = 40;

/** Finds one path, reading only what lies on the way. Symlinks are followed within the image. */
export function resolvePath(reader: ImageReader, path: Bytes, followLast: boolean): Located {
  const fail = (reason: string): ComposefsError =>
    new ComposefsError('NOT_FOUND', `${show(path)}: ${reason}`, { path: show(path) });
  const trail: Located[] = [{ path: asBytes('/'), inode: reader.root() }];
  const names = components(path).reverse();
  let symlinks = 0;
  for (let name = names.pop(); name !== undefined; name = names.pop()) {
    const parent = trail.at(-1)!;
    if (typeOf(parent.inode.record) !== DIRECTORY) throw fail(`${show(parent.path)} is not a directory`);
    if (name === '..') {
      if (trail.length > 1) trail.pop();
      continue;
    }
    const below = childPath(parent.path, name);
    const entry = reader.find(parent.inode, name, parent.path);
    const inode = entry && reader.inode(entry.nid, below);
    if (!inode || reader.isStub(inode))
      throw fail(
        symlinks > 0 ? `it leads to ${show(below)}, which the image lacks` : 'no such path in the image',
      );
    if (typeOf(inode.record) === SYMLINK && (followLast || names.length > 0 || path.endsWith('/'))) {
      if (++symlinks > MAX_SYMLINKS) throw fail('too many levels of symlinks');
      const target = reader.data(inode, below);
      if (target.startsWith('/')) trail.length = 1;
      names.push(...components(target).reverse());
    } else trail.push({ path: below, inode });
  }
  return trail.at(-1)!;
}
