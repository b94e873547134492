// The options that can change a digest. Each is declared here alone: the table gives its flag, its checks, its place
// in a pin, and whether it changes a tree. The compiler says if the interface and the table disagree.
import { HASHES, type HashAlgorithm } from '../../base/algorithms.js';
import type { DeclarationOf } from './declaration.js';
import { RULE_NAMES, type RuleName } from './normalize-rules.js';
import { PROFILES, type ProfileName } from './profiles.js';

/** Of the first three, each includes the one before. */

/** The releases of composefs-rs whose rules we know, oldest first. */
export const COMPOSEFS_RS_RELEASES = ['0.9.0', '0.9.1', '0.9.2', '0.9.3', '0.9.4'] as const;

export type ComposefsRsRelease = (typeof COMPOSEFS_RS_RELEASES)[number];

/** Every option that can change a digest. Times are seconds since 1970. */
export interface ImageOptions {
  /** The algorithm of the files' digests and the image's. The default is `sha256`. */
  hash?: HashAlgorithm | undefined;
  /** The format version, 0 or 1. Once this or `maxVersion` is given, the other defaults to 0. */
  minVersion?: number | undefined;
  /** A tree that holds a whiteout raises the version up to this. With neither option, it is 1. */
  maxVersion?: number | undefined;
  /** Exactly this format: 0, 1 or 2. */
  formatVersion?: number | undefined;
  /** Give the digest that composefs-rs, bootc or ostree would. For the first two, the defaults are then SHA-512 and format 1. */
  profile?: ProfileName | undefined;
  /** The release of composefs-rs whose rules the profile follows. The default is `0.9.0`. */
  composefsRs?: ComposefsRsRelease | undefined;
  /** With the profiles `container` and `bootc`, keep the `user.*` xattrs too. */
  keepUserXattrs?: boolean | undefined;
  /** An SELinux `file_contexts` file, by which every path is labelled as libselinux would. */
  fileContexts?: string | undefined;
  /** Keep the hardlinks of a directory or an archive. A dump or an image keeps its own in any case. */
  hardlinks?: boolean | undefined;
  /** Which image of an OCI index to take, as `os/architecture[/variant]`. The default is this machine's. */
  platform?: string | undefined;
  /** Take a directory that is a mount point as empty. */
  oneFileSystem?: boolean | undefined;
  /** Read a tar or cpio archive that has no end marker. It cannot be told from one that was cut between entries. */
  allowMissingEnd?: boolean | undefined;
  /** What a layer's entry does where a lower layer has a symlink for its directory. By default it is refused. */
  symlinkedParents?: 'follow' | 'replace' | undefined;
  /** Keep no xattrs. */
  skipXattrs?: boolean | undefined;
  /** Keep only the `user.*` xattrs. */
  userXattrs?: boolean | undefined;
  /** Names to leave out. A final `*` matches any rest. They take a dump's escapes. */
  excludeXattrs?: readonly string[] | undefined;
  /** Paths to leave out, with all below them. They take a dump's escapes. */
  excludePaths?: readonly string[] | undefined;
  /** Leave out the paths that match, tested without their leading slash. */
  excludeRegexes?: readonly string[] | undefined;
  /** Leave out block and character devices, whiteouts included. */
  skipDevices?: boolean | undefined;
  /** Mode 0755 for directories and for what its owner may run, and 0644 for all else but symlinks. */
  normalizeModes?: boolean | undefined;
  /** Every uid and gid is 0, unless it is forced. */
  allRoot?: boolean | undefined;
  forceUid?: number | undefined;
  forceGid?: number | undefined;
  /** Added to every uid, after it has been forced. */
  uidOffset?: number | undefined;
  gidOffset?: number | undefined;
  /** Every mtime is 0. */
  useEpoch?: boolean | undefined;
  /** Every mtime is this. */
  timestamp?: number | undefined;
  /** No mtime is later than this. */
  clampMtime?: number | undefined;
  /** The rules that take out what varies inside files, such as `pyc` and `logs`. */
  normalize?: readonly RuleName[] | undefined;
  /** Files to make empty, and directories to keep without what they hold. They take a dump's escapes. */
  emptyPaths?: readonly string[] | undefined;
}

const MAX_ID = 2 ** 32 - 1;
const ID = { type: 'integer', range: [0, MAX_ID], value: 'N' } as const;
const OFFSET = { type: 'integer', range: [-MAX_ID, MAX_ID], value: 'N', neutral: 0 } as const;
const TIME = {
  type: 'integer',
  range: [-Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER],
  value: 'SECONDS',
} as const;

/** A pin lists them in this order, so a new one goes last. */
export const IMAGE_OPTIONS: { readonly [Name in keyof ImageOptions]-?: DeclarationOf<ImageOptions[Name]> } = {
  hash: {
    type: 'choice',
    choices: HASHES,
    pinnedDefault: 'sha256',
    summary: 'The hash algorithm for all digests (default: sha256, or sha512 with any --profile but ostree)',
    pinFormat: 1,
    changesTree: false,
  },
  minVersion: {
    type: 'integer',
    range: [0, 1],
    value: 'N',
    aliases: ['version'],
    offers: ['0', '1'],
    summary: 'The lowest image format version to write, 0 or 1 (default: 0)',
    pinFormat: 1,
    changesTree: false,
  },
  maxVersion: {
    type: 'integer',
    range: [0, 1],
    value: 'N',
    offers: ['0', '1'],
    summary:
      'The highest version to write if the tree has an overlayfs whiteout (default: 1, or 0 with --min-version)',
    pinFormat: 1,
    changesTree: false,
  },
  hardlinks: {
    type: 'boolean',
    summary: 'Keep the hardlinks of a directory or an archive, instead of making each name a separate file',
    pinFormat: 1,
    changesTree: false,
  },
  platform: {
    type: 'text',
    value: 'OS/ARCH',
    offers: ['amd64', 'arm64', 'arm/v7', '386', 'ppc64le', 'riscv64', 's390x'].map((name) => `linux/${name}`),
    summary: "The platform to take from a multi-platform container image (default: this machine's)",
    pinFormat: 1,
    changesTree: false,
  },
  excludePaths: {
    type: 'list',
    flag: 'exclude-path',
    value: 'PATH',
    summary: 'Leave out this path and everything below it',
    pinFormat: 1,
    changesTree: true,
  },
  excludeRegexes: {
    type: 'list',
    flag: 'exclude-regex',
    value: 'REGEX',
    summary: 'Leave out the paths that match; each is tested without its leading slash',
    pinFormat: 1,
    changesTree: true,
  },
  skipDevices: {
    type: 'boolean',
    summary: 'Leave out block and character devices, including overlayfs whiteouts',
    pinFormat: 1,
    changesTree: true,
  },
  skipXattrs: {
    type: 'boolean',
    summary: 'Leave out all extended attributes (xattrs)',
    pinFormat: 1,
    changesTree: true,
  },
  userXattrs: {
    type: 'boolean',
    summary: 'Keep only the xattrs named user.*',
    pinFormat: 1,
    changesTree: true,
  },
  allRoot: { type: 'boolean', summary: 'Set every uid and gid to 0', pinFormat: 1, changesTree: true },
  forceUid: { ...ID, summary: 'Set every uid to this number', pinFormat: 1, changesTree: true },
  forceGid: { ...ID, summary: 'Set every gid to this number', pinFormat: 1, changesTree: true },
  uidOffset: { ...OFFSET, summary: 'Add this number to every uid', pinFormat: 1, changesTree: true },
  gidOffset: { ...OFFSET, summary: 'Add this number to every gid', pinFormat: 1, changesTree: true },
  useEpoch: {
    type: 'boolean',
    summary: 'Set every modification time (mtime) to 0, the start of 1970',
    pinFormat: 1,
    changesTree: true,
  },
  timestamp: {
    ...TIME,
    char: 'T',
    summary: 'Set every mtime to this time, in seconds since 1970',
    pinFormat: 1,
    changesTree: true,
  },
  clampMtime: {
    ...TIME,
    summary: 'Replace any mtime later than this time with this time (default: SOURCE_DATE_EPOCH)',
    pinFormat: 1,
    changesTree: true,
  },
  excludeXattrs: {
    type: 'list',
    flag: 'exclude-xattr',
    value: 'NAME',
    summary: 'Leave out this xattr; with a final *, leave out all whose names start this way',
    pinFormat: 2,
    changesTree: true,
  },
  normalizeModes: {
    type: 'boolean',
    summary: 'Set mode 0755 on directories and on files that their owner may run, and 0644 on other files',
    pinFormat: 2,
    changesTree: true,
  },
  oneFileSystem: {
    type: 'boolean',
    summary: 'Do not cross into other filesystems: a mount point becomes an empty directory',
    pinFormat: 2,
    changesTree: false,
  },
  allowMissingEnd: {
    type: 'boolean',
    summary: 'Accept a tar or cpio archive that has no end marker, and so may have been cut short',
    pinFormat: 2,
    changesTree: false,
  },
  symlinkedParents: {
    type: 'choice',
    choices: ['follow', 'replace'],
    summary:
      "If a container layer has a path below a lower layer's symlink, follow the link or replace it (default: fail)",
    pinFormat: 2,
    changesTree: false,
  },
  formatVersion: {
    type: 'integer',
    range: [0, 2],
    value: 'N',
    offers: ['0', '1', '2'],
    summary: 'Write exactly this image format version: 0, 1 or 2 (default with any --profile but ostree: 1)',
    pinFormat: 2,
    changesTree: false,
  },
  profile: {
    type: 'choice',
    choices: Object.keys(PROFILES) as ProfileName[],
    summary: 'Reshape the tree as composefs-rs, bootc or ostree does, to get the same digest as that tool',
    pinFormat: 2,
    changesTree: true,
  },
  keepUserXattrs: {
    type: 'boolean',
    summary: 'With --profile container or bootc, keep the xattrs named user.*, which are otherwise dropped',
    pinFormat: 2,
    changesTree: true,
  },
  fileContexts: {
    type: 'file',
    value: 'FILE',
    summary: 'Give every path its SELinux label from this file_contexts file, as libselinux would',
    pinFormat: 2,
    changesTree: true,
  },
  composefsRs: {
    type: 'choice',
    choices: COMPOSEFS_RS_RELEASES,
    summary:
      'With any --profile but ostree, follow the rules of this release of composefs-rs (default: 0.9.0)',
    pinFormat: 4,
    changesTree: false,
  },
  normalize: {
    type: 'list',
    choices: RULE_NAMES,
    offers: RULE_NAMES,
    value: 'RULE,...',
    summary: `Take out what varies inside files from build to build: ${RULE_NAMES.join(', ')}`,
    pinFormat: 5,
    changesTree: true,
  },
  emptyPaths: {
    type: 'list',
    flag: 'empty-path',
    value: 'PATH',
    summary: 'Make this file empty, or keep this directory and leave out everything below it',
    pinFormat: 5,
    changesTree: true,
  },
};
