// The public function `mount`.
import { checkCanMount } from '../mount/kernel/mount.js';
import { expectedDigestOf } from '../mount/prepare/expected-digest.js';
import { mountInKernel, openForMount, type MountResult } from '../mount/prepare/kernel-mount.js';
import { checkMountOptions, type MountOptions } from '../mount/prepare/options.js';
import { refuseOstreeRepository } from '../store/repository/recognise.js';
import { withDescriptor } from '../system/streams/descriptors.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { argumentChecker } from './arguments/checker.js';
import { EXPECTED_DIGEST_OPTIONS, LIST, PATH, RUN_OPTIONS, runOf, TEXT, TEXTS } from './arguments/schemas.js';

/** The schemas that `mount` and `serveMount` share. */
export const MOUNT_OPTIONS = {
  ...RUN_OPTIONS,
  ...EXPECTED_DIGEST_OPTIONS,
  store: TEXTS,
  verity: TEXT,
  upper: TEXT,
  work: TEXT,
  idmap: TEXT,
  options: LIST,
};

const checkMountCall = argumentChecker<MountOptions>('mount', [PATH, PATH], MOUNT_OPTIONS, ['store']);

/** Mounts the image over its stores. It needs root, and the native engine. */
export async function mount(
  file: string | URL,
  target: string | URL,
  options: MountOptions,
): Promise<MountResult> {
  options = checkMountCall(file, target, options);
  const [image, directory] = [withoutUrl(file), withoutUrl(target)];
  const run = runOf(options);
  const digest = await expectedDigestOf(image, options, run);
  const setting = checkMountOptions(options);
  [options.upper, options.work].forEach(refuseOstreeRepository);
  checkCanMount();
  return withDescriptor(openForMount(image), (fd) =>
    mountInKernel({ name: image, fd, digest }, directory, setting, run),
  );
}
