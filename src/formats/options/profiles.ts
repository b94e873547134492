// The table of profiles: what each means for the other options and for the image. build/profile-table.ts has the steps
// by which each reshapes a tree.
import type { HashAlgorithm } from '../../base/algorithms.js';

/** The options that a profile may refuse. */
interface OtherOptions {
  hash?: HashAlgorithm | undefined;
  formatVersion?: number | undefined;
  hardlinks?: boolean | undefined;
  fileContexts?: string | undefined;
  symlinkedParents?: string | undefined;
}

/** The way in which another tool makes an image of a tree. */
export interface Profile {
  /** The default for `--hash`. */
  hash: HashAlgorithm;
  /** The oldest format of pin that can record it. */
  pinFormat: number;
  /** Why it does not go with these options, if it does not. */
  refusal?(options: OtherOptions): string | false | undefined;
  /** Archives are read and images are written as by composefs-rs, and not as by GNU tar and the C tools. */
  isLikeComposefsRs?: boolean;
  /** The tree is the root of a container, which keeps few xattrs. */
  isForContainers?: boolean;
  /** The tree is booted by bootc, which labels it by its own SELinux policy. */
  isForBootc?: boolean;
  /** The image has no times. */
  dropsTimes?: boolean;
  /**
   * An object's name is a checksum of its data and its metadata. So all data is read again once the tree is shaped, and
   * a store is only read.
   */
  namesObjects?: boolean;
  /** The digest is stated in a commit, and not on a kernel's command line. */
  sealsCommits?: boolean;
  /** The paths of the files that it reads in every build. */
  reads?: RegExp;
}

const C_TOOLS: Profile = { hash: 'sha256', pinFormat: 1 };

const COMPOSEFS_RS: Profile = {
  hash: 'sha512',
  pinFormat: 2,
  isLikeComposefsRs: true,
  refusal: ({ symlinkedParents }) =>
    symlinkedParents &&
    'composefs-rs refuses an entry under a symlink, so --profile takes no --symlinked-parents',
};

const BOOTC: Profile = {
  ...COMPOSEFS_RS,
  isForContainers: true,
  isForBootc: true,
  reads:
    /(^|\/)(etc\/selinux\/(config|[^/]+\/contexts\/files\/file_contexts(\.(local|homedirs|subs|subs_dist))?)|boot\/loader\/entries\/[^/]+\.conf)$/,
  refusal: (options) =>
    options.fileContexts === undefined
      ? COMPOSEFS_RS.refusal!(options)
      : "--profile bootc labels by the tree's own policy, so it takes no --file-contexts",
};

const OSTREE: Profile = {
  hash: 'sha256',
  pinFormat: 3,
  dropsTimes: true,
  namesObjects: true,
  sealsCommits: true,
  refusal: ({ hash = 'sha256', formatVersion = 0, hardlinks }) =>
    (hash !== 'sha256' && "ostree's image has SHA-256 digests, so --profile ostree takes no other --hash") ||
    (formatVersion !== 0 &&
      "ostree's image has format 0, so --profile ostree takes no other --format-version") ||
    (hardlinks && "ostree's image has no hardlinks, so --profile ostree takes no --hardlinks"),
};

export const PROFILES = {
  'composefs-rs': COMPOSEFS_RS,
  container: { ...COMPOSEFS_RS, isForContainers: true } as Profile,
  bootc: BOOTC,
  ostree: OSTREE,
};

export type ProfileName = keyof typeof PROFILES;

/** With no profile, an image is made as the C tools make it. */
export const profileOf = ({ profile }: { profile?: ProfileName | undefined }): Profile =>
  (profile && PROFILES[profile]) ?? C_TOOLS;

export const isLikeComposefsRs = (options: { profile?: ProfileName | undefined }): boolean =>
  profileOf(options).isLikeComposefsRs === true;
