// Mounts the overlay in whichever syntax the kernel takes: https://docs.kernel.org/filesystems/overlayfs.html
import { release } from 'node:os';
import { errnoOf } from '../../base/errors.js';
import { systemCall } from '../../system/process/addon.js';
import { filesystemFlags, mountAttributes, MountContext } from './context.js';
import { kernelLog, kernelRefusal, mountError } from './errors.js';
import type { GenericOptions } from './options.js';

/** An open directory. Its path is absolute, and bytes. */
export interface OverlayLayer {
  path: string;
  fd: number;
}

export interface OverlayMount extends Pick<GenericOptions, 'flags' | 'selinux'> {
  lower: OverlayLayer;
  stores: OverlayLayer[];
  upper?: { directory: OverlayLayer; work: OverlayLayer };
  verity: 'off' | 'try' | 'require';
}

/** How the stores are named: `datadir+` (Linux 6.7), after `::` (6.5), or as ordinary lower layers. */
export type OverlaySyntax = 'appended' | 'data-only' | 'plain';

/** fsconfig(2) takes 255 bytes a value, and mount(2) a page for all. */
const MAX_VALUE = 255;
const MAX_OPTIONS = 4095;

const STAND_IN = '/proc/self/fd/';

/** Whether a path is short and needs no escape. Kernels differ in what they unescape. */
const isPlain = (path: string, most: number): boolean => path.length <= most && !/[,:\\"]/.test(path);

/** The layer's path if that is plain, or else one that stands in for it. */
const plainPath = ({ path, fd }: OverlayLayer, most: number): string =>
  isPlain(path, most) ? path : `${STAND_IN}${fd}`;

/** Whether a layer that the mount table shows may have been given as `path`. */
export const mayBeLayer = (shown: string, path: string): boolean =>
  shown === path || (!isPlain(path, MAX_VALUE) && shown.startsWith(STAND_IN));

function commonOptions({ upper }: OverlayMount, verity: boolean, most: number): [string, string][] {
  const options: [string, string][] = [
    ['metacopy', 'on'],
    ['redirect_dir', 'on'],
  ];
  if (verity) options.push(['verity', 'require']);
  if (upper)
    options.push(['upperdir', plainPath(upper.directory, most)], ['workdir', plainPath(upper.work, most)]);
  return options;
}

class Refused extends Error {
  constructor(
    readonly errno: string,
    readonly log = '',
  ) {
    super(errno);
  }
}

function mountAppended(overlay: OverlayMount, target: string, verity: boolean): void {
  const context = MountContext.open('overlay');
  if (!context) throw new Refused('EINVAL');
  try {
    // Before Linux 6.5, overlayfs takes any option here, and looks at them only at the end.
    if (context.accepts('no-such-option', 'x')) throw new Refused('EINVAL');
    kernelLog(context.fd);
    context.set('source', 'composefs');
    for (const flag of filesystemFlags(overlay.flags)) context.set(flag);
    context.set('lowerdir+', plainPath(overlay.lower, MAX_VALUE));
    for (const store of overlay.stores) context.set('datadir+', plainPath(store, MAX_VALUE));
    for (const [key, value] of [...commonOptions(overlay, verity, MAX_VALUE), ...overlay.selinux])
      context.set(key, value);
    context.mount(target, mountAttributes(overlay.flags));
  } catch (error) {
    throw error instanceof Refused ? error : new Refused(errnoOf(error), kernelLog(context.fd));
  } finally {
    context.close();
  }
}

function mountClassic(overlay: OverlayMount, target: string, verity: boolean, separator: string): void {
  const optionsWith = (most: number): string => {
    const lowerdir = [overlay.lower, ...overlay.stores]
      .map((layer) => plainPath(layer, most))
      .join(separator);
    const labels = overlay.selinux.map(([key, value]) => [key, `"${value}"`]);
    return [...commonOptions(overlay, verity, most), ['lowerdir', lowerdir], ...labels]
      .map((pair) => pair.join('='))
      .join(',');
  };
  const options = [MAX_OPTIONS, 0].map(optionsWith).find(({ length }) => length <= MAX_OPTIONS);
  if (options === undefined) throw mountError('there are too many stores for this kernel to take');
  systemCall('mount', 'composefs', target, 'overlay', overlay.flags, options);
}

/** Tries the syntaxes in order, and says whether verity is enforced. Only `try` ever goes without it. */
export function mountOverlay(
  overlay: OverlayMount,
  target: string,
  syntaxes: readonly OverlaySyntax[],
): boolean {
  let refused: Refused | undefined;
  for (const verity of { off: [false], try: [true, false], require: [true] }[overlay.verity]) {
    // An ordinary layer could add files of its own, which verity would not check.
    for (const syntax of syntaxes.filter((one) => !verity || one !== 'plain')) {
      try {
        if (syntax === 'appended') mountAppended(overlay, target, verity);
        else mountClassic(overlay, target, verity, syntax === 'data-only' ? '::' : ':');
        return verity;
      } catch (error) {
        const { errno, log } = error instanceof Refused ? error : new Refused(errnoOf(error));
        // An older kernel answers EINVAL, or ENOENT for the empty name between two colons.
        if (errno !== 'EINVAL' && errno !== 'ENOENT')
          throw kernelRefusal('mount the overlay', 'overlay', errno, log);
        if (!refused?.log) refused = new Refused(errno, log);
      }
    }
  }
  const isOld = release().localeCompare('6.6', 'en', { numeric: true }) < 0;
  const what =
    overlay.verity === 'require'
      ? `mount the overlay with verity=require${isOld ? ', which needs Linux 6.6' : ''}`
      : `mount the overlay${isOld && !syntaxes.includes('plain') ? ' with data-only layers, which need Linux 6.5' : ''}`;
  throw kernelRefusal(what, 'overlay', refused!.errno, refused!.log);
}
