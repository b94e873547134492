// Where the releases of composefs-rs differ in the image that they make of one tree.
import {
  COMPOSEFS_RS_RELEASES,
  type ComposefsRsRelease,
  type ImageOptions,
} from '../options/image-options.js';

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
