// Finds the xattrs that an EROFS export stores, but that no program can read from its mount.
import { show } from '../../../base/escape.js';
import { forEach, type Steps } from '../../../base/steps.js';
import { ACL_ACCESS, ACL_DEFAULT } from '../../../formats/erofs/xattr-names.js';
import { DIRECTORY, REGULAR, SYMLINK } from '../../../formats/tree/metadata.js';
import type { Table } from '../../../formats/tree/table.js';
import type { Omissions } from '../omissions.js';

/**
 * Why a mount hides this xattr, if it does. EROFS has handlers for three namespaces and for ACLs (fs/erofs/xattr.h),
 * and Linux limits two of them by the file's type (xattr(7)).
 */
function whyHidden(name: string, type: number): string | undefined {
  if (name === ACL_ACCESS || name === ACL_DEFAULT)
    return type === SYMLINK ? 'the kernel shows no ACL of a symlink' : undefined;
  if (!/^(user|trusted|security)\../s.test(name)) return `the kernel does not show ${show(name)} in EROFS`;
  return name.startsWith('user.') && type !== REGULAR && type !== DIRECTORY
    ? 'the kernel shows user xattrs only of files and directories'
    : undefined;
}

export function* noteHiddenXattrs(table: Table, rows: Int32Array, omissions: Omissions): Steps {
  yield* forEach(rows, (row) => {
    const xattrs = table.xattrLists[table.xattrs[row]!]!;
    if (xattrs.length === 0) return;
    for (const reason of new Set(xattrs.map(({ name }) => whyHidden(name, table.type(row)))))
      if (reason) omissions.add('xattr', reason, table.path(row));
  });
}
