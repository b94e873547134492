// What every source can say and do. The rest of the code goes by these, and never by which kind it has before it.
import type { HashAlgorithm } from '../../base/algorithms.js';
import type { BytesIndex } from '../../base/bytes-index.js';
import type { RunOptions } from '../../base/run.js';
import type { Image } from '../../formats/erofs/read/image.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import type { ProfileName } from '../../formats/options/profiles.js';
import type { Exclusion } from '../../formats/tree/exclusion.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { EditableTree } from '../../formats/tree/tree.js';
import type { NetworkOptions } from '../../remote/http/options.js';
import type { ContainerImage } from '../../remote/oci/blobs.js';
import type { StoreWriter } from '../../store/write/writer.js';
import type { GivenBytes } from '../../system/streams/given-streams.js';
import type { Cache } from '../cache/cache.js';
import type { KeptFiles } from './kept-files.js';
import type { LayerEntries } from './oci/layer-entries.js';
import type { LayerTrace } from './oci/trace.js';

/**
 * A path to a directory, a dump, a tar, a cpio archive or an image; `-` for standard input; `oci:`, `oci-archive:` or
 * `docker-archive:` and `PATH[:TAG]`; `docker://HOST/NAME[:TAG]`; `ostree:REPO:REF`; or a tree in memory.
 */
export type NamedSource = string | EditableTree;

/** What a function takes for a source. Bytes may be a dump, a tar, a cpio archive or an image. */
export type Input = NamedSource | GivenBytes | URL;

export type SourceKind = 'directory' | 'dump' | 'tar' | 'cpio' | 'oci' | 'ostree' | 'image' | 'tree';

/** What a reader must honour. */
interface ReadDuties {
  image: ImageOptions;
  /** The hash of the files' digests. */
  hash: HashAlgorithm;
  run: NetworkOptions;
  /** Gets the data of every external file that its store lacks. */
  writer?: StoreWriter | undefined;
  /** The tree may not need every file, so the writer must name none of them yet. */
  mayDropFiles?: boolean | undefined;
  /** Is offered each external file whose data passes by. It is set whenever the job may ask for data later. */
  kept?: KeptFiles | undefined;
  /** Set if the tree is for an export, and no image. It says which files need a digest: see `Format.hashes`. */
  toExport?: 'all' | 'twins' | 'none' | undefined;
  /** Set if the job looks into an image, at a part or at all of it. Data that is no source is then a bad image. */
  toLookAt?: 'part' | 'whole' | undefined;
  /** Keep hardlinks even if no option asks for that. */
  keepsHardlinks?: boolean | undefined;
  /** Gets the entries of each layer of a container image, in order. */
  onLayer?: ((entries: LayerEntries) => void) | undefined;
  /** Refuse a dump for the reasons that `CFS_PARSE_STRICT` adds. */
  strictDump?: boolean | undefined;
  /** Do not warn that an option changes who may do what, since the C tools do not. */
  skipsCautions?: boolean | undefined;
}

/** The duties, and what a reader may use if it can. */
export interface ReadRequest extends ReadDuties {
  cache?: Cache | undefined;
  /** Paths that need not be read, since they will be left out. */
  exclusion?: Exclusion | undefined;
  /** Notes the layer that wrote each path. */
  trace?: LayerTrace | undefined;
}

/** What is true of all sources of one kind. For a file, that shows only once it is read. */
export interface SourceTraits {
  /** Only for results. */
  kind: SourceKind;
  /** What messages call it, such as "a dump". */
  noun: string;
  /** The source has its files' data, where a dump or an image has only their digests. */
  hasData: boolean;
  /** With no cache, the first reading offers every file to `kept`. */
  offersAll?: boolean;
  /** The source's hardlinks are kept only on request. */
  dropsHardlinks?: boolean;
  /** The source may come from another system, with xattrs that mean nothing to Linux. */
  isForeign?: boolean;
  /** Other tools would pull the source layer by layer, and check more than in a plain tree. */
  hasLayers?: boolean;
  /** Other tools would read the source through the kernel, which follows symlinks. */
  isOnDisk?: boolean;
  /** A program may have changed the tree after its files were read. */
  isEditable?: boolean;
  /** The warning for a digest that was made with no profile. */
  withoutProfile?: string;
}

/** A source as it has been read, before the options that shape a tree. */
export interface SourceContent {
  traits: SourceTraits;
  /** Gives the same tree each time. That of an image is read when it is first asked for. */
  tree: () => Promise<SortedTree>;
  /** Gives `kept` the data that it awaits, in whatever order is cheap. A pipe cannot, and a directory need not. */
  giveAgain?: ((kept: KeptFiles) => Promise<unknown>) | undefined;
  /** Gives the writer those of these objects that its store lacks, and that went unread because of the cache. */
  stageSkipped?: (objects: readonly number[]) => Promise<void>;
  /** Lets the cache keep a file that every build reads. */
  remember?: (digest: string, data: Buffer) => void;
  /** Lets go of what the functions above need. */
  close?: () => Promise<void> | void;
  /** The image, if the source is one already. */
  image?: Image;
  /** The layers and the configuration, if the source is a container image. */
  container?: ContainerImage;
  /** Whether that image was decompressed, so that its bytes are not those of the file. */
  isCompressed?: boolean;
  /** The format of the image that a `Tree` was read from. */
  formatVersion?: number;
  /** The platform, if one was chosen. */
  platform?: string;
  /** The other platforms for Linux that the source has. */
  otherPlatforms?: string[];
  /** The digest of the OCI manifest, if the source is in a registry. */
  manifestDigest?: string;
}

/** Something that a digest depends on by accident. */
export interface Risk {
  cause: string;
  /** It names the remedy too. */
  message: string;
  option?: string | undefined;
}

/** Where a tree comes from. */
export interface Source {
  /** What messages call it. */
  name: string;
  /** As it was typed. Undefined for a tree or bytes in memory. */
  text?: string | undefined;
  /** The file or directory of this machine that it reads, or `-` for standard input. */
  path?: string | undefined;
  /** The directory in which its files' data lies under their paths. Only `SourceData` uses it. */
  dataFolder?: string;
  /** It cannot be named a second time, as standard input cannot. */
  isReadOnce?: boolean;
  /** The profile of the tool that it belongs to. */
  ownProfile?: ProfileName;
  /** Set if its files' digests were made before, with this hash. */
  hash?: HashAlgorithm | undefined;
  /** If it names some objects without having their data, these are the digests of the others. */
  digestsWithData?: readonly BytesIndex[];
  read(request: ReadRequest): Promise<SourceContent>;
  /** The platforms for Linux that it has, sorted. Undefined if it offers no choice. */
  platforms?(run: NetworkOptions): Promise<string[] | undefined>;
  /** The path that a file of this machine would have in its tree, if it would be part of that. */
  pathInTree?(file: string): string | undefined;
  /** What its digest depends on by accident. `tree` is as the image keeps it. */
  fragileInputs?(tree: SortedTree, options: ImageOptions, run: RunOptions): Promise<Risk[]>;
  /** Gives its text with another path in it. Only a source with a prefix has this. */
  spelledWith?(path: string): string;
  /** Gives a copy of it as it is now. Only a source that can be changed has this. */
  snapshot?(): Source;
}
