// Decides which xattrs the image options drop.
import { invalidOption } from '../../base/errors.js';
import { typedPath } from '../../base/escape.js';
import type { ImageOptions } from '../options/image-options.js';

/** Gives the flag that drops the xattr of that name, if one does. */
export type XattrFilter = (name: string) => string | undefined;

/** Checks the xattr options and makes their filter. Gives undefined if all xattrs are kept. */
export function xattrFilter({
  skipXattrs,
  userXattrs,
  excludeXattrs = [],
}: ImageOptions): XattrFilter | undefined {
  if (skipXattrs && userXattrs) throw invalidOption('--skip-xattrs and --user-xattrs exclude each other');
  if (excludeXattrs.includes(''))
    throw invalidOption('--exclude-xattr needs a name, such as security.selinux');
  if (!skipXattrs && !userXattrs && excludeXattrs.length === 0) return undefined;
  const tests = excludeXattrs.map((typed) => {
    const text = typedPath(typed.replace(/\*$/, ''));
    return (name: string) => (typed.endsWith('*') ? name.startsWith(text) : name === text);
  });
  return (name) => {
    if (skipXattrs) return '--skip-xattrs';
    if (userXattrs && !name.startsWith('user.')) return '--user-xattrs';
    return tests.some((test) => test(name)) ? '--exclude-xattr' : undefined;
  };
}
