// A data layer of overlayfs that has no file. Asked for an object, it first lets that come into the store below it.
import { DIRECTORY } from '../../formats/tree/metadata.js';
import {
  attributesReply,
  entryReply,
  ERRNO,
  nameAt,
  OP,
  ROOT,
  statfsReply,
  type Attributes,
  type Filesystem,
} from './protocol.js';

const directory = (node: number): Attributes => ({
  node,
  size: 0,
  secondsLow: 0,
  secondsHigh: 0,
  nanoseconds: 0,
  mode: DIRECTORY | 0o555,
  nlink: 2,
  uid: 0,
  gid: 0,
  rdev: 0,
});

/** Makes the layer. `provide` gets the name that an object would have, and gives a promise if the reader must wait. */
export const trigger = (provide: (digest: string) => Promise<unknown> | undefined): Filesystem => ({
  wants: 0,
  answer({ op, node, body }) {
    if (op === OP.getattr) return attributesReply(directory(node));
    if (op === OP.statfs) return statfsReply(0, 0);
    if (op !== OP.lookup) return ERRNO.ENOSYS;
    const name = nameAt(body, 0);
    if (node === ROOT)
      return entryReply(/^[\da-f]{2}$/.test(name) ? directory(ROOT + 1 + parseInt(name, 16)) : undefined);
    // The kernel does not remember an error, so it asks again at the next open.
    return (
      provide((node - ROOT - 1).toString(16).padStart(2, '0') + name)?.then(() => ERRNO.ENOENT) ??
      ERRNO.ENOENT
    );
  },
});
