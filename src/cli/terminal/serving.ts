// How both programs serve a mount: in the foreground, or as a daemon.
import { openSync, writeFileSync } from 'node:fs';
import { toBytes } from '../../base/bytes.js';
import { attempt, invalidOption, orNothing } from '../../base/errors.js';
import type { ServeOptions } from '../../mount/daemon/options.js';
import type { MountResult } from '../../mount/prepare/kernel-mount.js';
import { systemCall } from '../../system/process/addon.js';
import { isDaemon, startDaemon, tellReady } from '../../system/process/background.js';
import { checkDistinct, realPath } from '../../system/files/filesystem.js';

export interface Serving {
  foreground?: boolean;
  /** A file for what goes wrong once the mount is up. */
  log?: string;
  onMounted(result: MountResult): unknown;
}

/** Starts a daemon for the mount, or in the daemon or the foreground serves it to its end. Gives the exit status. */
export async function serve(
  image: string,
  directory: string,
  options: ServeOptions,
  serving: Serving,
): Promise<number> {
  const { foreground, log } = serving;
  const isDetached = isDaemon();
  if (!foreground && !isDetached) return startDaemon(options);
  if (log !== undefined) checkDistinct(image, log);
  if (log !== undefined && options.record !== undefined && realPath(log) === realPath(options.record))
    throw invalidOption('--log and --record need different files');
  const fd = log === undefined ? undefined : attempt('write', log, () => openSync(log, 'a'));
  let warn = options.onWarning;
  const { serveMount } = await import('../../api/serve-mount.js');
  const token = process.env.CFS_FETCH_TOKEN?.trim();
  const { done, digest, verity, readOnly } = await serveMount(image, directory, {
    ...options,
    token,
    onProgress: undefined,
    onWarning: (message) => warn?.(message),
  });
  try {
    await serving.onMounted({ digest, verity, readOnly });
  } finally {
    if (fd !== undefined)
      warn = (message) => orNothing(() => writeFileSync(fd, `${new Date().toISOString()} ${message}\n`));
    else if (isDetached) warn = (message) => systemCall('syslog', toBytes(message));
    if (isDetached) tellReady();
    await done;
  }
  return 0;
}
