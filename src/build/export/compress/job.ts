// The messages between an export and its compressing threads.

/** The methods that worker.ts has. cramfs uses `zlib` and a container's layers `open-deflate`. ../erofs/codecs.ts has the rest. */
export type Method = 'lz4' | 'deflate' | 'zlib' | 'open-deflate';

/** lz4's highest level is its usual setting, and each one below is faster. */
export const HIGHEST_LZ4_LEVEL = 9;

export interface CompressionJob {
  method: Method;
  level: number;
  /** The bytes to compress. Nothing else may share their memory, which moves to a thread and back. */
  data: Uint8Array<ArrayBuffer>;
  /** The lengths of the pieces, which lie end to end and are compressed apart. */
  lengths: number[];
  /** The most data in one block, for a method that turns a piece into whole blocks. */
  mostInBlock?: number;
  /** Memory for the compressed pieces, such as an earlier job's. It is replaced if it is too small. */
  packed?: Uint8Array<ArrayBuffer> | undefined;
}

/** A job with its compressed pieces, end to end from the start of `packed`. */
export interface CompressedJob extends CompressionJob {
  packed: Uint8Array<ArrayBuffer>;
  packedEnds: number[];
  /** For each piece that became whole blocks, the length of the data in each of them. */
  blockContents: (number[] | undefined)[];
}

export interface CompressedPiece {
  plain: Uint8Array;
  packed: Uint8Array;
  blockContents: number[] | undefined;
}

/** Cuts a finished job back into its pieces, which share its memory. */
export function compressedPieces(job: CompressedJob): CompressedPiece[] {
  let at = 0;
  return job.lengths.map((length, index) => ({
    plain: job.data.subarray(at, (at += length)),
    packed: job.packed.subarray(job.packedEnds[index - 1] ?? 0, job.packedEnds[index]),
    blockContents: job.blockContents[index],
  }));
}
