// The public function `serveMount`.
import { statSync } from 'node:fs';
import { attempt, invalidOption } from '../base/errors.js';
import { showText } from '../base/escape.js';
import { placesOf, type ServeOptions } from '../mount/daemon/options.js';
import { startServing, type ServedMount } from '../mount/daemon/server.js';
import { checkCanMount } from '../mount/kernel/mount.js';
import { checkMountOptions } from '../mount/prepare/options.js';
import { realPath } from '../system/files/filesystem.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { refuseOstreeRepository } from '../store/repository/recognise.js';
import { argumentChecker } from './arguments/checker.js';
import { FLAG, NETWORK_OPTIONS, NUMBER, OBJECT, PATH, runOf, TEXT, TEXTS } from './arguments/schemas.js';
import { MOUNT_OPTIONS } from './mount.js';

const checkServeCall = argumentChecker<ServeOptions>(
  'serveMount',
  [PATH, PATH],
  {
    ...MOUNT_OPTIONS,
    ...NETWORK_OPTIONS,
    from: TEXTS,
    fuse: FLAG,
    prefetch: FLAG,
    record: TEXT,
    token: TEXT,
    concurrency: NUMBER,
    limits: OBJECT,
    config: TEXT,
  },
  ['store'],
);

/**
 * Mounts the image, and gives its result as soon as the mount is up. This process then serves it on its event loop,
 * so it must not use the mount through a synchronous call.
 */
export async function serveMount(
  file: string | URL,
  target: string | URL,
  options: ServeOptions,
): Promise<ServedMount> {
  options = checkServeCall(file, target, options);
  const [image, directory] = [withoutUrl(file), withoutUrl(target)];
  const { fuse = false, prefetch = false, options: words = [] } = options;
  const setting = checkMountOptions(
    options,
    words.filter((word) => !fuse || word !== 'allow_other'),
  );
  [options.upper, options.work, options.record].forEach(refuseOstreeRepository);
  checkCanMount();
  if (!attempt('open the mount point', directory, () => statSync(directory)).isDirectory())
    throw invalidOption(`the mount point ${showText(directory)} is not a directory`);
  const { digest, pin, cert, signature, record, token, concurrency, limits, config } = options;
  const mountPoint = realPath(directory);
  const { stores, from } = placesOf(image, directory, options);
  return startServing(
    {
      image,
      target: mountPoint,
      setting: { ...setting, stores },
      expected: { digest, pin, cert, signature },
      fuse,
      allowsOthers: words.includes('allow_other'),
      record,
      fetching: { from, prefetch, token, concurrency, limits, config },
    },
    runOf(options),
  );
}
