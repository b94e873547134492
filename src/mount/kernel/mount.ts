// The system calls of a composefs mount: the image as EROFS, and an overlay of it and its stores.
import { closeSync, constants, openSync, realpathSync, rmdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname } from 'node:path';
import { algorithmOf } from '../../base/algorithms.js';
import { describeErrno } from '../../base/errno.js';
import { attempt, ComposefsError, errnoOf, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { describeFilesystem } from '../../system/files/filesystem.js';
import { O_PATH } from '../../system/files/folder.js';
import { Scratch } from '../../system/files/scratch.js';
import { addon, howToGetAddon, systemCall, whileServing } from '../../system/process/addon.js';
import { withDescriptor } from '../../system/streams/descriptors.js';
import { isUnsupported } from '../../system/verity/kernel.js';
import { mountErofs, type ErofsMount, type ErofsSource } from './erofs.js';
import { mountError } from './errors.js';
import { DETACH, mountDirectly } from './fuse.js';
import { FLAGS } from './options.js';
import { mountOverlay, type OverlayLayer, type OverlayMount, type OverlaySyntax } from './overlay.js';

export interface MountRequest extends Pick<OverlayMount, 'flags' | 'selinux' | 'verity'> {
  image: Omit<ErofsMount, 'idmap'>;
  target: string;
  stores: readonly string[];
  upper?: { directory: string; work: string };
  idmap?: string;
  /** Takes the descriptor of a FUSE layer above the stores, and gives a function that serves it for a moment. */
  trigger?: (fd: number) => () => void;
}

/** The ways to mount, for the newest kernels first. A test narrows them, to reach those for older kernels. */
export interface Methods {
  sources: readonly ErofsSource[];
  syntaxes: readonly OverlaySyntax[];
}

const ALL_METHODS: Methods = { sources: ['file', 'loop'], syntaxes: ['appended', 'data-only', 'plain'] };

export function checkCanMount(): void {
  if (!addon())
    throw new ComposefsError('UNSUPPORTED', `mounting needs the native engine: ${howToGetAddon()}`);
}

/** Enters a mount namespace with setns(2). That holds for this thread alone, which is the one that mounts. */
export function enterMountNamespace(path: string): void {
  checkCanMount();
  const fd = attempt('open the namespace', path, () => openSync(path, 'r'));
  withDescriptor(fd, () => attempt('enter the namespace', path, () => systemCall('enterMountNamespace', fd)));
}

/** Checks the image's fs-verity digest. We ask the kernel, because it then checks each block that is read later. */
export function checkKernelDigest(name: string, fd: number, expected: string): void {
  let actual: string;
  try {
    // Room for any digest, and the NUL that ends every buffer of a system call.
    const out = Buffer.alloc(65);
    actual = out.toString('hex', 0, systemCall('measureVerity', fd, out));
  } catch (error) {
    const errno = errnoOf(error);
    const reason =
      errno === 'ENODATA'
        ? 'turn it on with "fsverity enable", or build with --verity=require'
        : isUnsupported(errno)
          ? `${describeFilesystem(name)}, or this kernel, does not support it`
          : describeErrno(errno);
    throw mountError(`cannot check the digest: ${showText(name)} has no fs-verity; ${reason}`, errno);
  }
  if (actual !== expected) {
    const note =
      actual.length === expected.length
        ? ''
        : `; its fs-verity uses ${algorithmOf(actual)}, so the digest or the signature must too`;
    throw new ComposefsError(
      'WRONG_DIGEST',
      `${showText(name)} has the wrong digest: the kernel measures ${actual}, and ${expected} was expected${note}`,
      { file: name },
    );
  }
}

function makePrivateDirectory(): Scratch {
  // Early in boot, /tmp may not be writable yet.
  for (const parent of [tmpdir(), '/run']) {
    const scratch = orNothing(() => Scratch.directory(parent));
    if (scratch) return scratch;
  }
  throw mountError(`cannot make a temporary directory in ${showText(tmpdir())} or /run; set TMPDIR`);
}

/**
 * Mounts the image over its stores, and says whether verity is enforced. It is synchronous, so that no signal handler
 * runs while the temporary mount exists.
 */
export function mountComposefs(request: MountRequest, methods: Methods = ALL_METHODS): boolean {
  const undo: (() => unknown)[] = [];
  const open = (what: string, path: string, flags: number): number => {
    const fd = attempt(`open ${what}`, path, () => openSync(path, flags));
    undo.push(() => closeSync(fd));
    return fd;
  };
  const layer = (what: string, path: string): OverlayLayer => ({
    fd: open(what, path, O_PATH | constants.O_DIRECTORY),
    path: attempt(`open ${what}`, path, () => realpathSync.native(path, 'latin1')),
  });

  try {
    const target = layer('the mount point', request.target).path;
    const stores = request.stores.map((path) => layer('the store', path));
    const upper = request.upper && {
      directory: layer('the upper directory', request.upper.directory),
      work: layer('the work directory', request.upper.work),
    };
    const idmap =
      request.idmap === undefined ? undefined : open('the user namespace', request.idmap, constants.O_RDONLY);

    const mountPrivately = (what: string, mountAt: (path: string) => void): OverlayLayer => {
      const scratch = makePrivateDirectory();
      undo.push(() => scratch.release());
      const temporary = scratch.path;
      // The overlay may be mounted over a parent of this directory, so we keep a way to it through a descriptor.
      const parent = open('the temporary directory', dirname(temporary), O_PATH);
      const lasting = `/proc/self/fd/${parent}/${basename(temporary)}`;
      undo.push(() => rmdirSync(lasting));
      const path = realpathSync.native(temporary, 'latin1');
      mountAt(path);
      undo.push(() => systemCall('unmount', lasting, DETACH));
      return { fd: open(what, temporary, O_PATH | constants.O_DIRECTORY), path };
    };
    const lower = mountPrivately('the image', (path) =>
      mountErofs({ ...request.image, idmap }, path, methods.sources),
    );
    const { trigger, flags, selinux, verity } = request;
    const overlay = { flags, selinux, verity, lower, stores, upper };
    if (!trigger) return mountOverlay(overlay, target, methods.syntaxes);

    let serve!: () => void;
    overlay.stores.unshift(
      mountPrivately(
        'the trigger',
        (path) => (serve = trigger(mountDirectly(path, FLAGS.nosuid | FLAGS.nodev, ['allow_other']))),
      ),
    );
    const syntaxes = methods.syntaxes.filter((syntax) => syntax !== 'plain');
    return whileServing(serve, () => mountOverlay(overlay, target, syntaxes));
  } finally {
    for (const step of undo.reverse()) orNothing(step);
  }
}
