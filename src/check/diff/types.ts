// The types of a diff's result, and of the sides that it compares.
import type { HashAlgorithm } from '../../base/algorithms.js';
import type { LayerStep, LayerTrace } from '../../build/sources/oci/trace.js';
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
  reason: 'binary' | 'empty' | 'no-data' | 'too-large' | 'too-slow';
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
  reason: 'format-version' | 'hash' | 'primary-name' | 'encoding';
  message: string;
}

export interface DiffSide {
  digest: string;
  hash: HashAlgorithm;
  formatVersion: number;
}

export interface DiffResult {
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
}

/** A side with what the comparison needs, which the result leaves out. */
export interface ComparedSide extends DiffSide {
  tree: SortedTree;
  /** Its source has hardlinks that are kept only on request. */
  dropsHardlinks?: boolean | undefined;
  /** Its source has only digests, so no option can change its files' data. */
  lacksData?: boolean | undefined;
  /** What the layers of its source did. */
  trace?: LayerTrace | undefined;
}
