// Mounts an image's whole tree through FUSE.
import { checkAborted, type RunOptions } from '../../base/run.js';
import { Files } from '../fuse/files.js';
import type { Filesystem } from '../fuse/protocol.js';
import { TreeView } from '../fuse/view.js';
import { isInUserNamespace, mountFuse } from '../kernel/fuse.js';
import type { GenericOptions } from '../kernel/options.js';
import { openStores } from '../../store/reader.js';
import type { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';

export interface TreeMountRequest {
  tree: SortedTree;
  formatVersion: number;
  target: string;
  stores: string[];
  generic: GenericOptions;
  /** The mount option `allow_other` was given. */
  allowsOthers: boolean;
  /** Refuse a file for which the image records no digest. */
  needsDigests: boolean;
  /** Runs whenever a file's object is about to be opened. It gives a promise if the object must be fetched first. */
  beforeOpen: (file: Row) => Promise<unknown> | undefined;
  /** Takes what is to be undone when the serving ends. */
  onEnd: (step: () => unknown) => void;
}

export interface TreeMount {
  /** The open /dev/fuse, from which the requests come. */
  fd: number;
  filesystem: Filesystem;
  unmount(): unknown;
}

export async function mountTree(request: TreeMountRequest, run: RunOptions): Promise<TreeMount> {
  const { tree, formatVersion, generic, allowsOthers, needsDigests, beforeOpen, onEnd } = request;
  const isInNamespace = isInUserNamespace();
  const isShared = allowsOthers || (process.geteuid!() === 0 && !isInNamespace);
  const stores = openStores(request.stores);
  onEnd(() => stores.close());
  const files = new Files(tree.table, { stores: stores.stores, needsDigests, beforeOpen }, run);
  onEnd(() => files.close());
  const view = new TreeView(tree, files, { formatVersion, isShared, isInNamespace });
  checkAborted(run);
  const own = [
    ...(isShared ? ['allow_other', 'default_permissions'] : []),
    ...generic.selinux.map(([key, value]) => `${key}="${value}"`),
  ];
  const mounted = await mountFuse(request.target, generic, own);
  return { fd: mounted.fd, filesystem: view, unmount: () => mounted.unmount() };
}
