// Makes an overlay forget the names that nobody uses. Until then it holds the object of each file that was ever
// open, and removing that object frees no space. Reconfiguring a filesystem, even with no change, has this effect.
import { openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { toBuffer, toBytes, type Bytes } from '../../base/bytes.js';
import { orNothing } from '../../base/errors.js';
import { O_PATH } from '../../system/files/folder.js';
import { mountsOf, type MountEntry } from '../../system/files/mount-table.js';
import { systemCall } from '../../system/process/addon.js';
import { withDescriptor } from '../../system/streams/descriptors.js';
import { mayBeLayer } from './overlay.js';

const RECONFIGURE = 7;

/** Opens a mount point as a process sees it. */
type PointOpener = (process: string, point: Bytes) => number;

const openPoint: PointOpener = (process, point) =>
  openSync(toBuffer(`/proc/${process}/root${point}`), O_PATH);

/** Opens it only if the kernel has its path cached. A filesystem on the way may hang, or be served by this very thread. */
const openCachedPoint: PointOpener = (process, point) =>
  withDescriptor(openSync(`/proc/${process}/root`, O_PATH), (root) =>
    systemCall('openCached', root, `.${point}`),
  );

/** Reconfigures the mount. False if it cannot be reached through that process, as when another mount covers it. */
function reconfigure(process: string, { id, point }: MountEntry, open: PointOpener): boolean {
  return withDescriptor(open(process, point), (root) => {
    if (!readFileSync(`/proc/self/fdinfo/${root}`, 'latin1').includes(`\nmnt_id:\t${id}\n`)) return false;
    const context = systemCall('fspick', `/proc/self/fd/${root}`);
    // The kernel drops the unused names before it asks the filesystem, so even a refused reconfiguration does the job.
    withDescriptor(context, () => orNothing(() => systemCall('fsconfig', context, RECONFIGURE)));
    return true;
  });
}

/** One process for each mount namespace and root directory. */
function* distinctProcesses(): Generator<string> {
  const seen = new Set<string>();
  for (const process of (orNothing(() => readdirSync('/proc')) ?? []).filter((name) => /^\d+$/.test(name))) {
    const view = orNothing(() =>
      ['ns/mnt', 'root'].map((link) => readlinkSync(`/proc/${process}/${link}`)).join(),
    );
    if (view === undefined || seen.has(view)) continue;
    seen.add(view);
    yield process;
  }
}

/** The kernel's cache of an overlay's names. The overlay is found anew each time: a kept descriptor fails `umount`. */
export class NameCache {
  /** The process through which the overlay was last reached. */
  private lastSeenBy = 'self';

  constructor(private readonly device: string) {}

  /** Reaches the overlay wherever it has moved or been copied to, in any mount namespace that /proc shows. */
  forgetUnused(): void {
    if (this.forgetThrough(this.lastSeenBy)) return;
    for (const process of distinctProcesses()) if (this.forgetThrough(process)) return;
  }

  private forgetThrough(process: string): boolean {
    const isDone = mountsOf(process).some(
      (mount) => mount.device === this.device && orNothing(() => reconfigure(process, mount, openPoint)),
    );
    if (isDone) this.lastSeenBy = process;
    return isDone;
  }
}

/**
 * Makes each overlay but that on `ownDevice` forget its unused names, if it may have the store for a layer. Says whether
 * any did. Paths are compared as text, because a look at another mount's layers could block.
 */
export function forgetNamesOfSharers(store: string, ownDevice: string | undefined): boolean {
  const reached = new Set<string>();
  for (const process of distinctProcesses()) {
    for (const mount of mountsOf(process)) {
      if (mount.device === ownDevice || reached.has(mount.device)) continue;
      if (!mount.layers.some((layer) => mayBeLayer(layer, toBytes(store)))) continue;
      if (orNothing(() => reconfigure(process, mount, openCachedPoint))) reached.add(mount.device);
    }
  }
  return reached.size > 0;
}
