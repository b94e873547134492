// The options of a mount that this process serves, and the checks of the places that they name.
import { existsSync, statSync } from 'node:fs';
import { invalidOption, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { MirrorOptions } from '../../remote/fetch/open-mirrors.js';
import type { MountOptions } from '../prepare/options.js';
import { checkDistinct, pathInside, realPath } from '../../system/files/filesystem.js';
import type { LimitOptions } from '../../store/remove/limits.js';

export interface ServeOptions extends MountOptions, MirrorOptions, LimitOptions {
  /** Where an object comes from when its file is first opened, as for `fetchObjects`. It goes into the first store. */
  from?: string | readonly string[] | undefined;
  /** Serve the whole tree through FUSE, read-only. It needs no root. */
  fuse?: boolean | undefined;
  /** Fetch the other objects too, behind any reader. */
  prefetch?: boolean | undefined;
  /** A file to which the path of each opened file is added. */
  record?: string | undefined;
}

/** The stores and sources as real paths, since the working directory may change, and the mount may cover a symlink. */
export function placesOf(
  image: string,
  directory: string,
  options: ServeOptions,
): { stores: string[]; from: string[] } {
  const { fuse, record } = options;
  // A path under the mount would deadlock: opening it waits for this very process.
  const outside = (path: string): string => {
    if (pathInside(directory, path) !== undefined)
      throw invalidOption(`${showText(path)} lies under the mount point, where it could not be reached`);
    return realPath(path);
  };
  const from = [options.from ?? []].flat().map((place) => {
    const [, transport, rest = ''] = /^(oci|oci-archive):(.+)$/s.exec(place) ?? [];
    if (existsSync(place) || !place.includes(':')) return outside(place);
    return transport ? `${transport}:${rest.replace(/^[^:]+/, outside)}` : place;
  });
  if (from.length === 0 && !fuse) throw invalidOption('only a mount with --from or --fuse is served');
  if (from.length === 0 && options.prefetch) throw invalidOption('--prefetch needs --from');
  if (fuse && (options.upper ?? options.work ?? options.idmap) !== undefined)
    throw invalidOption('--fuse mounts read-only, and takes no --upper, --work or --idmap');
  if (record !== undefined)
    for (const input of [image, options.pin, options.cert, options.config])
      checkDistinct(input ?? '-', record);
  const stores = [options.store].flat().map(outside);
  // A store that is its own mirror would lose the only copies of the objects that are culled.
  const isTheStore = (place: string): boolean => {
    const [source, store] = [
      /^file:\/\/\/(?!.*%(2f|00))/i.test(place) ? new URL(place) : place,
      stores[0]!,
    ].map((path) => orNothing(() => statSync(path, { throwIfNoEntry: false })));
    return source !== undefined && source.dev === store?.dev && source.ino === store.ino;
  };
  if (from.some(isTheStore)) throw invalidOption('--from names the store itself');
  return { stores, from };
}
