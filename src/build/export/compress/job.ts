// The messages between an export and its compressing threads.
export interface Job {
  method: 'lz4' | 'deflate' | 'zlib';
  level: number;
  /** The bytes to compress. Nothing else may share their memory, which moves to a thread and back. */
  data: Uint8Array<ArrayBuffer>;
  /** The lengths of the pieces, which lie end to end and are compressed apart. */
  lengths: number[];
  /** The most data in one block. Only lz4 takes it, because only lz4 turns a piece into whole blocks. */
  mostInBlock?: number;
  /** Memory for the compressed pieces, such as an earlier job's. It is replaced if it is too small. */
  packed?: Uint8Array<ArrayBuffer> | undefined;
}

/** A job with its compressed pieces, end to end from the start of `packed`. */
export interface Done extends Job {
  packed: Uint8Array<ArrayBuffer>;
  packedLengths: number[];
  /** By piece, the length of the data in each of its blocks. Only lz4 gives these. */
  blockContents: number[][];
}

/** Each method's highest and default level. lz4's highest is its usual setting, and each one below is faster. */
export const LEVELS = { lz4: { most: 9, usual: 9 }, deflate: { most: 12, usual: 3 } };
