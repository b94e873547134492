// What must be said of a file format, so that `diff`, `lint` and `--normalize` can look inside its files.
import type { Bytes } from '../../base/bytes.js';
import type { RunOptions } from '../../base/run.js';
import type { Timestamp } from '../../base/time.js';
import type { RuleName } from '../options/normalize-rules.js';
import type { Look } from './look.js';

/** How many of a file's first bytes tell its format. */
export const HEAD = 512;
/** No rule edits a larger file, or one that unpacks to more. Digests depend on this, so it never changes. */
export const MAX_EDITED = 2 ** 30;

/** Something inside a file that can differ between two builds. */
export interface Aspect {
  /** Its name in JSON, which stays. */
  id: string;
  /** A noun phrase, such as "the time in the header". */
  what: string;
  /** What to change in the build. */
  fix?: string;
  /** It tells only when, where or with what the file was made. Any other aspect may be a real change. */
  isNoise?: boolean;
  /** Its values are seconds since 1970. */
  isTime?: boolean;
  /** It follows from the contents, so it is named only where those are the same. */
  isDerived?: boolean;
}

export const CONTENTS: Aspect = { id: 'contents', what: 'the contents' };
export const OTHER_BYTES: Aspect = { id: 'other-bytes', what: 'bytes outside the known parts' };
export const PADDING: Aspect = { id: 'padding', what: 'the padding', isNoise: true, isDerived: true };
export const MEMBER_MODE: Aspect = { id: 'member-mode', what: "members' modes" };
export const MEMBER_HEADER: Aspect = { id: 'member-header', what: "members' types, links or other fields" };
export const MEMBER_OWNER: Aspect = {
  id: 'member-owner',
  what: "members' owners",
  fix: 'give the members fixed owners, as with tar --owner=0 --group=0, cpio -R 0:0, zip -X or ar D',
};
export const MEMBER_ORDER: Aspect = {
  id: 'member-order',
  what: 'the order of the members',
  fix: 'sort the inputs, as with tar --sort=name or LC_ALL=C sort, but keep the manifest of a jar first',
  isNoise: true,
};
export const COMPRESSION: Aspect = {
  id: 'compression',
  what: 'the compression',
  fix: 'compress with the same program, level and number of threads',
  isNoise: true,
  isDerived: true,
};

/** An aspect that differs, or that will. */
export interface Finding {
  aspect: Aspect;
  /** The names that lead to it through archives, outermost first. */
  members?: string[];
  /** Text that is safe to print. It never holds a secret. */
  detail?: string;
  /** The two versions of a text that differs. */
  texts?: [before: Buffer, after: Buffer];
}

export type Field = [aspect: Aspect, value: string | number];

/** A member of an archive, or a file's own header. The parts of a file account for every one of its bytes. */
export interface Part {
  /** Empty for what has no name, such as a header or a compressed stream. */
  name: string;
  fields: Field[];
  /** Its data as it lies in the file. */
  stored?: Buffer;
  /** Gives the plain data, if `stored` is compressed. */
  unpack?: () => Promise<Buffer> | Buffer;
}

/** All that may be used to tell a format. A member of an archive has its path in that archive. */
export interface FileStart {
  path: string;
  size: number;
  head: Buffer;
}

/** A name in an archive as a path from that archive's root. */
export const fromRoot = (name: string): string => name.replace(/^(\.?\/)*/, '/');

/** A whole file, with the limits and the facts of its build. */
export interface OpenFile {
  path: string;
  data: Buffer;
  look: Look;
  /** Whether its mtime says that this build wrote it. Only `foresee` is told. */
  isNew?: boolean | undefined;
}

/** A path of the tree, with its mtime in the source and in the image. */
export interface Neighbour {
  size: number;
  before: Timestamp;
  after: Timestamp;
}

/** What a rule may go by, besides the file's data. */
export interface RuleSetting {
  path: Bytes;
  run: RunOptions;
  /** What the tree's time option makes of a time. It gives 0 if there is no such option. */
  timeFor: (seconds: number) => number;
  /** Follows symlinks. Null if the path is a symlink that leads out of the tree, and undefined if it is absent. */
  neighbour: (path: string) => Neighbour | null | undefined;
}

/** What becomes of a file: it gets other data, is left out, or with undefined stays as it is. */
export type Outcome = Buffer | 'left-out' | undefined;

/** A rule of `--normalize`. Pinned digests depend on it, so once it is released it never changes. */
export interface Rule {
  name: RuleName;
  /** What the rule does to every such file, with no look at its data. */
  always?: 'emptied' | 'left-out';
  /** Whether the start of a file leaves anything to do. It saves reading the rest. */
  mayEdit?: (head: Buffer) => boolean;
  /** It never writes to `data`. If it throws `NotUnderstood`, the file stays as it is. */
  edit?: (data: Buffer, setting: RuleSetting) => Outcome | Promise<Outcome>;
  /** Whether the outcome shows a cache that its reader would have refused already. */
  wasStale?: (outcome: NonNullable<Outcome>) => boolean;
  /** What the user must know before adopting it. */
  cost?: string;
}

/** The cost of a rule that edits an archive. */
export const BREAKS_CHECKSUMS =
  'a checksum or a signature of a whole edited file no longer matches, as in dpkg --verify or a .sha1 file';

/** One line of the table of formats. */
export interface FileFormat {
  /** Its name in JSON, which stays. */
  name: string;
  /** What one such file is called. */
  noun: string;
  /** Set for a format that is told by its place in the tree. Its `recognises` does not read the head. */
  at?: RegExp;
  recognises?: (file: FileStart) => boolean;
  /** What differs in any two such files, if the place alone says that. */
  varies?: Aspect;
  /** Splits a file. It throws `NotUnderstood` for one that is not as the format says. */
  parts?: (file: OpenFile) => Part[] | Promise<Part[]>;
  /** Takes the place of comparing the parts. The files are known to differ. */
  compare?: (a: OpenFile, b: OpenFile) => Finding[] | Promise<Finding[]>;
  /** What will vary in one file, besides the times among its parts. */
  foresee?: (file: OpenFile) => Finding[];
  rule?: Rule;
  /** The flag that leaves all such files out, if that is harmless. */
  exclusion?: string;
}

/** A file is not as its format says. */
export class NotUnderstood extends Error {}

export function expect(condition: unknown): asserts condition {
  if (!condition) throw new NotUnderstood();
}

/** Parsers read past the end of a file without checking first, so a buffer's own error counts too. */
export const isNotUnderstood = (error: unknown): boolean =>
  error instanceof NotUnderstood ||
  ['ERR_OUT_OF_RANGE', 'ERR_BUFFER_OUT_OF_BOUNDS'].includes((error as NodeJS.ErrnoException).code ?? '');

export const textAt = (data: Buffer, at: number, length: number): string =>
  data.toString('latin1', at, at + length);

export const hasMagic =
  (magic: string) =>
  ({ head }: FileStart): boolean =>
    head[0] === magic.charCodeAt(0) && textAt(head, 0, magic.length) === magic;

/** A time for a field of 32 bits in which 0 says that there is none. Such a 0 stays. */
export const stampFor = (seconds: number, { timeFor }: RuleSetting): number =>
  seconds && Math.min(timeFor(seconds), 2 ** 32 - 1);

export const isOfFormat = ({ at, recognises }: FileFormat, file: FileStart): boolean =>
  (at?.test(file.path) ?? true) && (recognises?.(file) ?? true);
