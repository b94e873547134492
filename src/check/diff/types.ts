// The types of a diff's result, and of the sides that it compares.
import type { HashAlgorithm } from '../../base/algorithms.js';
import type { LayerStep, LayerTrace } from '../../build/sources/oci/trace.js';
import type { Manager } from '../../formats/packages/database.js';
import type { Entry } from '../../formats/tree/entry.js';
import type { FileType } from '../../formats/tree/metadata.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';

export const DIFF_FIELDS = [
  'type',
  'mode',
  'owner',
  'mtime',
  'content',
  'payload',
  'target',
  'device',
  'xattr',
  'hardlinks',
  'nlink',
] as const;

export type DiffField = (typeof DIFF_FIELDS)[number];

/** One field that differs. Values are escaped text, and null stands for an xattr or a payload that is absent. */
export interface FieldChange {
  field: DiffField;
  /** The xattr's name, if the field is `xattr`. */
  name?: string;
  before: string | null;
  after: string | null;
}

/** Why a file whose content differs has no patch. */
export interface NoPatch {
  reason: 'binary' | 'empty' | 'no-data' | 'private' | 'too-large' | 'too-slow';
  message: string;
}

/** One thing that differs inside a file. */
export interface InsideFinding {
  /** A name that stays, such as `gzip-time`. */
  cause: string;
  /** The same in words. */
  what: string;
  detail?: string;
  /** The first few members of an archive that it is in. `!` leads into a member that is an archive too. */
  members?: string[];
  memberCount?: number;
}

/** Why a file's contents differ. */
export interface Inside {
  format: string;
  /** What was gone by: the data of both sides, that of the new file alone, the path alone, or nothing. */
  basis: 'both' | 'new-file' | 'path' | 'none';
  /** It is proved that nothing else differs, and the findings tell only when, where or with what it was built. */
  only: boolean;
  message: string;
  findings: InsideFinding[];
  /** Each of these options would make the contents the same. */
  options: string[];
  /** With the option `patch`: the texts that differ in an archive or a compressed file. */
  patches?: { member: string; patch?: string; noPatch?: NoPatch }[];
}

/** All the files whose contents differ in one way. */
export interface ContentCause extends Pick<Inside, 'format' | 'only' | 'message' | 'options'> {
  causes: string[];
  count: number;
  /** The first few. */
  paths: string[];
  /** What to know before using the option. */
  cost?: string;
  /** What to change in the build. */
  fixes: string[];
}

/** One path that differs. */
export interface Change {
  path: string;
  kind: 'added' | 'removed' | 'changed';
  /** The type in the second source, or in the first if the path was removed. */
  type: FileType;
  fields: FieldChange[];
  /** The mode, the owner, the xattrs and the rest, if the path was added or has another type now. */
  entry?: Entry;
  /** Set if others may not read the file, on either side. Nothing that it holds is then shown. */
  private?: true;
  /** The package whose change explains this one, or the package manager whose own file this is. */
  explainedBy?: string;
  /** For each side that is a container image, the layer that last wrote or removed the path, if any did. */
  layers?: { a?: LayerStep; b?: LayerStep };
  /** With the option `patch`: the file's unified diff. It is escaped as names are, but for newlines and tabs. */
  patch?: string;
  /** With the option `patch`: set in place of that, if the file's content differs and cannot be shown. */
  noPatch?: NoPatch;
  /** Set if a regular file's content differs, unless the option `explain` is false. */
  inside?: Inside;
}

/** All the changes of one kind. */
export interface Cause {
  cause: 'added' | 'removed' | DiffField;
  /** The xattr's name, if the field is `xattr`. */
  name?: string;
  count: number;
  types: Partial<Record<FileType, number>>;
  /** Each of these options would remove all of these changes. */
  options: string[];
  /** What to know before using one. */
  cost?: string;
}

/** Something other than the entries that makes two digests differ. */
export interface Reason {
  reason: 'format-version' | 'hash' | 'primary-name' | 'encoding' | 'manifest';
  message: string;
}

/** The gravest first. */
export const PRIVILEGES = ['setuid', 'setgid', 'capabilities', 'devices', 'world-writable'] as const;

export type Gain = (typeof PRIVILEGES)[number];

/** A privilege that a path has gained. The other fields are as the second source has them. */
export interface Privilege {
  gain: Gain;
  path: string;
  type: FileType;
  /** In octal. */
  mode: string;
  /** As `uid:gid`. */
  owner: string;
  /** The first source lacks the path. */
  isNew: boolean;
  /** The capabilities, or the device's numbers. */
  detail?: string;
}

/** The rarer kinds first. `replaced` is for a package that has moved, or whose versions have no order. */
export const PACKAGE_CHANGES = ['added', 'removed', 'downgraded', 'replaced', 'upgraded'] as const;

export interface PackageChange {
  kind: (typeof PACKAGE_CHANGES)[number];
  manager: Manager;
  name: string;
  /** The versions. Null for a side that lacks the package. */
  before: string | null;
  after: string | null;
  /** Its architecture, or for Python and npm the directory that holds it. */
  variant: string;
  /** Set if it had another before. */
  variantBefore?: string;
}

/** A path in which only the mtime differs is in neither `modified` nor `unowned`. */
export interface PackageSummary {
  changes: PackageChange[];
  /** The paths that differ while their package does not. */
  modified: { path: string; manager: Manager; package: string; version: string }[];
  /** The paths that differ and belong to no package. */
  unowned: string[];
  /** The warnings about databases that could not be read. */
  unread: string[];
}

/** What the options `allowPaths` and `deny` make of a diff. */
export interface Verdict {
  /** Nothing is outside or denied, and the diff has no `reasons` or `optionChanges`. */
  ok: boolean;
  /** The paths that differ, and may not. */
  outside: string[];
  denied: Privilege[];
}

export interface AddedAndRemoved {
  added: string[];
  removed: string[];
}

/** What a result says of the platforms of a container image. */
export interface OfPlatforms<Result> {
  /** The platform that the other fields are about, if one was chosen. */
  platform?: string;
  /** With a pin of all platforms: the result for each. The other fields are those of the first that fails. */
  platforms?: Result[];
  /** Set if a platform is on one side alone. The result as a whole then fails. */
  platformChanges?: AddedAndRemoved;
}

export interface DiffSide {
  digest: string;
  hash: HashAlgorithm;
  formatVersion: number;
}

export interface DiffResult extends OfPlatforms<DiffResult> {
  /** No change and no reason. The digests can still differ if a field was ignored. */
  same: boolean;
  a: DiffSide;
  b: DiffSide;
  /** The commonest first. */
  causes: Cause[];
  /** The causes inside the files whose content differs, the commonest first. */
  contents: ContentCause[];
  /** Set if an option cures some contents: all the flags to add, and how many paths would still differ. */
  cure?: { options: string[]; remaining: number };
  changes: Change[];
  reasons: Reason[];
  /** The gravest first. The option `ignore` hides none of them. */
  privileges: Privilege[];
  /** The bytes in the files of each side, and in those of the second that are new or have other contents. */
  size: { a: number; b: number; changed: number };
  /** Set if a tree has a package database, and more than mtimes differ. */
  packages?: PackageSummary;
  policy?: Verdict;
  /** Set if the two sides are pins with different options: their flags. */
  optionChanges?: AddedAndRemoved;
  /** Set if they name different sources. */
  sourceChanges?: AddedAndRemoved;
}

/** A side with what the comparison needs, which the result leaves out. */
export interface ComparedSide extends DiffSide {
  tree: SortedTree;
  /** The tree as it was read, if an option has changed its modes. */
  withOwnModes?: SortedTree | undefined;
  /** Its source has hardlinks that are kept only on request. */
  dropsHardlinks?: boolean | undefined;
  /** Its source has only digests, so no option can change its files' data. */
  lacksData?: boolean | undefined;
  /** What the layers of its source did. */
  trace?: LayerTrace | undefined;
}
