// Reads and sets xattrs without the addon, through fs-xattr or else getfattr.
import { isUtf8 } from 'node:buffer';
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { toBuffer, toBytes, toText, type Bytes } from '../../../base/bytes.js';
import { errnoName } from '../../../base/errno.js';
import { ComposefsError, orNothing } from '../../../base/errors.js';
import type { Paths } from '../../../base/paths.js';
import { howToGetAddon } from '../../process/addon.js';
import { failure, O_PATH, type Folder } from '../../files/folder.js';
import { importHere } from '../../here.js';
import { pathOfDescriptor } from '../../process/proc.js';
import type { VisitOptions } from '../engine.js';
import { hasGetfattr, readWithGetfattr, type NamedValues } from './getfattr.js';

interface Library {
  listAttributesSync(path: string): string[];
  getAttributeSync(path: string, name: string): Buffer;
  setAttributeSync(path: string, name: string, value: Buffer): void;
  removeAttributeSync(path: string, name: string): void;
}

/** Xattrs through fs-xattr, which follows symlinks and takes only text. */
export class PortableXattrs {
  private constructor(private readonly library: Library) {}

  /** Loads fs-xattr. Gives undefined unless it is installed and built. */
  static load(): Promise<PortableXattrs | undefined> {
    return importHere('fs-xattr').then(
      (library) => new PortableXattrs(library as Library),
      () => undefined,
    );
  }

  read(file: Bytes, names: RegExp): NamedValues {
    return this.withTextPath(file, (path) => {
      let all: string[];
      try {
        all = this.library.listAttributesSync(path);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === 'ENOTSUP') return [];
        throw error;
      }
      return all
        .filter((name) => names.test(name))
        .map((name) => {
          try {
            return [toBytes(name), toBytes(this.library.getAttributeSync(path, name))];
          } catch (error) {
            throw name.includes('\ufffd') ? failure('XATTR_NOT_UTF8') : error;
          }
        });
    });
  }

  set(file: Bytes, name: Bytes, value: Bytes): void {
    if (!isUtf8(toBuffer(name))) throw failure('XATTR_NOT_UTF8');
    this.withTextPath(file, (path) => this.library.setAttributeSync(path, toText(name), toBuffer(value)));
  }

  remove(file: Bytes, name: Bytes): void {
    this.withTextPath(file, (path) => this.library.removeAttributeSync(path, name));
  }

  /**
   * Runs `work` with a path to the file that fs-xattr can take. A descriptor's path is ASCII, and leads to a symlink
   * itself. Without /proc, only a plain path will do.
   */
  private withTextPath<T>(file: Bytes, work: (path: string) => T): T {
    const fd = openSync(toBuffer(file), O_PATH | constants.O_NOFOLLOW | constants.O_NONBLOCK);
    try {
      const path = pathOfDescriptor(fd, '');
      if (path === '' && (fstatSync(fd).isSymbolicLink() || !isUtf8(toBuffer(file))))
        throw failure('ENOTSUP');
      return work(path || toText(file));
    } catch (error) {
      const { code, errno } = error as NodeJS.ErrnoException;
      throw failure(code === 'ENOTSUP' || !errno ? code || 'EIO' : errnoName(Math.abs(errno)));
    } finally {
      closeSync(fd);
    }
  }
}

export type XattrReader = (path: Bytes) => NamedValues;

const ABOUT_ACCESS = '^security\\.capability$|^system\\.posix_acl_';

async function readerOf(
  folder: Folder,
  paths: Paths,
  names: string,
  options: VisitOptions,
): Promise<XattrReader> {
  const library = pathOfDescriptor(folder.fd, '') === '' ? undefined : await PortableXattrs.load();
  const pattern = new RegExp(names);
  if (library) return (path) => library.read(folder.locate(path), pattern);
  if (!(await hasGetfattr()))
    throw new ComposefsError(
      'UNSUPPORTED',
      `reading xattrs needs getfattr, from the package attr, or the addon; for that, ${howToGetAddon()}`,
    );
  const byPath = await readWithGetfattr(folder, paths, names, options);
  return (path) => byPath.get(path) ?? [];
}

/** A reader for the chosen xattrs of one batch of files, or undefined if none are to be read. */
export async function xattrReader(
  folder: Folder,
  paths: Paths,
  options: VisitOptions,
): Promise<XattrReader | undefined> {
  const { xattrs, namesAccessXattrs } = options;
  const names = [
    ...{ all: ['^'], user: ['^user\\.'], none: [] }[xattrs],
    ...(namesAccessXattrs ? [ABOUT_ACCESS] : []),
  ].join('|');
  if (xattrs !== 'none') return readerOf(folder, paths, names, options);
  // Only the xattrs about access are wanted here, and only for a warning. So a failure to read them is ignored.
  const reader =
    names === '' ? undefined : await readerOf(folder, paths, names, options).catch(() => undefined);
  return reader && ((path) => orNothing(() => reader(path)) ?? []);
}
