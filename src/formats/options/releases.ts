// Where the releases of composefs-rs differ in the image that they make of one tree.
import { COMPOSEFS_RS_RELEASES, type ComposefsRsRelease, type ImageOptions } from './image-options.js';
import { isLikeComposefsRs } from './profiles.js';

/** From this release on, /boot and /sysroot take the whole mtime of /usr, and Android boot images are checked. */
export const NEW_BOOT_RULES = '0.9.3';

/** The release whose rules apply. The default is the oldest, and stays so, because pins rely on it. */
export const releaseOf = ({ composefsRs }: ImageOptions): ComposefsRsRelease =>
  composefsRs ?? COMPOSEFS_RS_RELEASES[0];

export const hasNewBootRules = (options: ImageOptions): boolean =>
  COMPOSEFS_RS_RELEASES.indexOf(releaseOf(options)) >= COMPOSEFS_RS_RELEASES.indexOf(NEW_BOOT_RULES);

/** The warning for a user who has named no release. `what` says what the later releases do with this tree. */
export const releasesDisagree = (what: string): string =>
  `composefs-rs ${NEW_BOOT_RULES} and later ${what}; name your machines' release with --composefs-rs=${releaseOf({})} (the default) or --composefs-rs=${COMPOSEFS_RS_RELEASES.at(-1)}`;

/** The annotations of a zstd:chunked and of an eStargz layer, which have a zstd frame or a gzip member for each file. */
const CHUNKED = /containers\.zstd-chunked\.|\/stargz\/toc\.digest$/;

/** Warns of layers that the chosen release cannot pull, since it stops at the end of their first frame. */
export function warnOfChunkedLayers(
  layers: readonly { annotations: Record<string, string> }[],
  options: ImageOptions,
  warn: (message: string) => void,
): void {
  if (!isLikeComposefsRs(options) || releaseOf(options) !== '0.9.0') return;
  if (layers.some(({ annotations }) => Object.keys(annotations).some((key) => CHUNKED.test(key))))
    warn(
      'composefs-rs 0.9.0 cannot pull its zstd:chunked or eStargz layers; compress them plainly, or name a later release with --composefs-rs',
    );
}
