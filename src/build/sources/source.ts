// What every source can say and do. No code outside this folder asks which kind it has before it.
import type { HashAlgorithm } from '../../base/algorithms.js';
import type { BytesIndex } from '../../base/bytes-index.js';
import type { Cache } from '../cache/cache.js';
import type { Image } from '../../formats/erofs/read/image.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { GivenBytes } from '../../system/streams/given-streams.js';
import type { StoreWriter } from '../../store/write/writer.js';
import type { Exclusion } from '../../formats/tree/exclusion.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { Table } from '../../formats/tree/table.js';
import type { Tree } from '../../formats/tree/tree.js';
import type { KeptFiles } from './kept-files.js';

/**
 * A path to a directory, a dump, a tar, a cpio archive or an image; `-` for standard input; `oci:`, `oci-archive:` or
 * `docker-archive:` and `PATH[:TAG]`; `docker://HOST/NAME[:TAG]`; `ostree:REPO:REF`; or a tree in memory.
 */
export type NamedSource = string | Tree;

/** What a function takes for a source. Bytes may be a dump, a tar, a cpio archive or an image. */
export type Input = NamedSource | GivenBytes | URL;

export type SourceKind = 'directory' | 'dump' | 'tar' | 'cpio' | 'oci' | 'ostree' | 'image' | 'tree';

/** What a reader is handed beside the options. */
export interface ReadAids {
  /** Where the files' data goes, if anywhere. */
  writer?: StoreWriter | undefined;
  /** The tree may not need every file, so one that cannot be stored matters only if it does. */
  mayDropFiles?: boolean | undefined;
  cache?: Cache | undefined;
  /** With a cache and a writer, it gets the entries whose data the cache stood in for. */
  onSkipped?: ((table: Table) => void) | undefined;
  exclusion?: Exclusion | undefined;
  /** Keeps the data of the few files that a profile reads. */
  kept?: KeptFiles | undefined;
  /**
   * Set if a directory's files are read again later. Each external file gets its stamp, in the pool just before
   * its digest. With `only`, it is not hashed, and that digest is empty. With `and-twins`, that holds
   * only for a large file whose size no other has, since it cannot equal another.
   */
  stamps?: 'too' | 'and-twins' | 'only' | undefined;
  /** A commit gives each file the payload that it has in ostree's image. */
  keepsOstreeNames?: boolean | undefined;
  /** The tree is for an export, which finds each file's data by its payload. So no profile changes those. */
  isForExport?: boolean | undefined;
  /** Refuse a dump for the reasons that `CFS_PARSE_STRICT` adds. */
  strictDump?: boolean | undefined;
  /** Warn of nothing that the C tools do in silence. */
  isDropIn?: boolean | undefined;
}

export interface ReadRequest extends ReadAids {
  image: ImageOptions;
  /** The hash of the files' digests. */
  hash: HashAlgorithm;
  run: NetworkOptions;
}

/** What is true of all sources of one kind. For a file, that shows only once it is read. */
export interface SourceTraits {
  /** As results give it. */
  kind: SourceKind;
  /** What messages call it, such as "a dump". */
  noun: string;
  /** The source has its files' data, where a dump or an image has only their digests. */
  hasData: boolean;
  /** The source's hardlinks are kept only on request. */
  dropsHardlinks?: boolean;
  /** The source may come from another system, with xattrs that mean nothing to Linux. */
  isForeign?: boolean;
  /** The source is a container image. */
  hasLayers?: boolean;
  /** The source is a composefs image already. */
  isImage?: boolean;
  /** The source is an ostree commit. */
  isCommit?: boolean;
  /** `--cache` saves work on the source. */
  usesCache?: boolean;
}

/** A source as it has been read, before the options that shape a tree. */
export interface SourceContent {
  traits: SourceTraits;
  /** Gives the same tree each time. That of an image is read when it is first asked for. */
  tree: () => Promise<SortedTree>;
  /** The image, if the source is one already. */
  image?: Image;
  /** Whether that image was decompressed, so that its bytes are not those of the file. */
  isCompressed?: boolean;
  /** The format of the image that a `Tree` was read from. */
  formatVersion?: number;
  /** The platform, if one was chosen. */
  platform?: string;
  /** The digest of the OCI manifest, if the source is in a registry. */
  manifestDigest?: string;
}

/** A commit of an ostree repository, as the user named it. */
export interface CommitName {
  repository: string;
  ref: string;
}

/** Where a tree comes from. */
export interface Source {
  /** What messages call it. */
  name: string;
  /** As it was typed. Undefined for a tree or bytes in memory. */
  text?: string | undefined;
  /** The file or directory of this machine that it reads, or `-` for standard input. */
  path?: string | undefined;
  /** Set if it is a directory, whose files can be read again where they lie. */
  directory?: string | undefined;
  /** Set if it is an ostree commit. */
  commit?: CommitName;
  /** Its data passes by only once, as that of a pipe does. */
  isReadOnce?: boolean;
  /** Set if its files' digests were made before, with this hash. */
  hash?: HashAlgorithm | undefined;
  /** The digests of the objects that a `Tree`'s own sources owe to a store. */
  owed?: readonly BytesIndex[];
  read(request: ReadRequest): Promise<SourceContent>;
  /** Gives its text with another path in it. Only a source with a prefix has this. */
  spelledWith?(path: string): string;
  /** Gives a copy of it as it is now. Only a source that can be changed has this. */
  snapshot?(): Source;
}
