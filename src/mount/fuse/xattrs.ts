// Answers getxattr and listxattr as EROFS does, which knows only some namespaces.
import { xattrValue, type Xattrs } from '../../formats/tree/metadata.js';
import { ERRNO, sizedReply, type Reply } from './protocol.js';

const KNOWN = /^(?:(?:user|trusted|security)\.|system\.posix_acl_(?:access|default)$)/;
const PREFIX_ALONE = /^(?:user|trusted|security)\.$/;

export function getXattr(xattrs: Xattrs, name: string, room: number): Reply {
  if (!KNOWN.test(name)) return ERRNO.EOPNOTSUPP;
  if (PREFIX_ALONE.test(name)) return ERRNO.EINVAL;
  const value = xattrValue(xattrs, name);
  return value === undefined ? ERRNO.ENODATA : sizedReply(value, room);
}

export function listXattrs(xattrs: Xattrs, hidden: RegExp | undefined, room: number): Reply {
  const shown = xattrs.filter(({ name }) => KNOWN.test(name) && !hidden?.test(name));
  return sizedReply(shown.map(({ name }) => `${name}\0`).join(''), room);
}
