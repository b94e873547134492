// Finds the headers of a bare repository's files. Each of the bare modes keeps them in another place.
import { bytesAt, EMPTY, toBuffer } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { errnoOf } from '../../base/errors.js';
import { upsert } from '../../base/lists.js';
import { Paths } from '../../base/paths.js';
import type { RunOptions } from '../../base/run.js';
import { engine } from '../../system/engine/current.js';
import { decodeXattrs, type Files } from '../../system/engine/files.js';
import { Folder } from '../../system/files/folder.js';
import { MAX_TARGET } from '../tree/limits.js';
import { REGULAR, SYMLINK, TYPE_MASK, xattrValue } from '../tree/metadata.js';
import { Malformed, terminated } from './gvariant.js';
import { checkTarget, parseDirMeta, sortedXattrs, type Header } from './objects.js';
import { BadObject, readSmallFile, type OstreeRepository } from './repository.js';

const USER_HEADER = 'user.ostreemeta';

function headerIn({ mode: kind }: OstreeRepository, files: Files, index: number, extras: Buffer): Header {
  const [mode, targetLength] = [files.mode[index]!, files.targetLength[index]!];
  const type = mode & TYPE_MASK;
  if (type !== REGULAR && (type !== SYMLINK || kind === 'bare-user'))
    throw new Malformed(`it is not a regular file${kind === 'bare-user' ? '' : ' or a symlink'}`);
  const [target, xattrs] = [bytesAt(extras, 0, targetLength), decodeXattrs(extras.subarray(targetLength))];
  if (kind === 'bare-user-only') return { uid: 0, gid: 0, mode, target, xattrs: [] };
  // ostree does not see an xattr whose value is empty.
  const seen = sortedXattrs(xattrs.filter(({ value }) => value !== ''));
  const unseen = xattrs.filter(({ value }) => value === '');
  if (kind === 'bare')
    return { uid: files.uid[index]!, gid: files.gid[index]!, mode, target, xattrs: seen, unseen };
  const stored = xattrValue(xattrs, USER_HEADER);
  if (stored === undefined)
    throw new Malformed(`it has lost the xattr ${USER_HEADER}, as in a copy that did not keep xattrs`);
  const header = parseDirMeta(toBuffer(stored), true);
  return { ...header, xattrs: sortedXattrs(header.xattrs) };
}

/** In bare-user, a symlink is a regular file that holds its target and a NUL. */
function withTarget(header: Header, file: string): Header {
  const data = readSmallFile(file, MAX_TARGET + 1);
  if (!data) throw new Malformed("the symlink's target is too long");
  const whole = { ...header, target: terminated(data) };
  checkTarget(whole);
  return whole;
}

/** For each object, its header and its size on the disk. Equal headers are one object. */
export async function bareHeaders(
  repository: OstreeRepository,
  names: readonly string[],
  run: RunOptions,
): Promise<({ header: Header; size: number } | BadObject)[]> {
  const { mode, objects, ignoresXattrs } = repository;
  const xattrs = mode === 'bare-user' ? 'user' : mode === 'bare' && !ignoresXattrs ? 'all' : 'none';
  const files = await closing(Folder.open(objects, 'read'), (folder) =>
    engine().visit(folder, Paths.of(names), { ...run, hash: 'sha256', of: 'store', xattrs, readsUpTo: 0 }),
  );
  const known = new Map<string, Header>();
  return names.map((name, index) => {
    const errno = files.failures.get(index);
    if (errno) return BadObject.ofErrno(name, errno);
    const [start, end] = [files.ends[index - 1] ?? 0, files.ends[index]!];
    const key = `${files.uid[index]} ${files.gid[index]} ${files.mode[index]} ${files.targetLength[index]} ${bytesAt(files.extras, start, end)}`;
    try {
      const header = upsert(known, key, () =>
        headerIn(repository, files, index, files.extras.subarray(start, end)),
      );
      const lacksTarget = (header.mode & TYPE_MASK) === SYMLINK && header.target === EMPTY;
      return {
        header: lacksTarget ? withTarget(header, `${objects}/${name}`) : header,
        size: files.size[index]!,
      };
    } catch (error) {
      return error instanceof Malformed
        ? BadObject.malformed(name, error.message)
        : BadObject.ofErrno(name, errnoOf(error));
    }
  });
}
