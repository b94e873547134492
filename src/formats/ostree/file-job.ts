// What the threads that read files for ostree's checksums are told, and what they answer.
import type { HashAlgorithm } from '../../base/algorithms.js';
import type { Bytes } from '../../base/bytes.js';
import type { Header } from './objects.js';

export interface FileToRead {
  /** Below the job's root. */
  path: string;
  /** Which of the job's headers the file has. Without it, the file is a `.filez`, which states its own. */
  header?: number | undefined;
  /** A new file that gets the data. */
  copyTo?: string | undefined;
}

export interface FileJob {
  root: string;
  /** The hash of the fs-verity digests. */
  hash: HashAlgorithm;
  headers: Header[];
  files: FileToRead[];
}

/** What one reading of a file gave. */
export interface FileFacts {
  header: Header;
  size: number;
  /** ostree's checksum of the header and the data. */
  checksum: string;
  /** The fs-verity digest of the data. */
  digest: string;
  /** The data, if there is so little that an image could hold it. */
  content: Bytes | undefined;
}

/** Why a file gave no facts: it could not be read, its copy could not be written, or it breaks its format. */
export interface FileFailure {
  failure: 'read' | 'write' | 'format';
  /** An errno's name, or for the format a sentence. */
  reason: string;
}

export type FileOutcome = FileFacts | FileFailure;
