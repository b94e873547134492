// What the thread that decompresses zstd is told, and what it answers.

/** A job brings more compressed bytes, or none if the decoder has not used up the last ones. */
export interface ZstdJob {
  input: Uint8Array | undefined;
}

export interface ZstdDone {
  output: Uint8Array;
  /** Whether the decoder has used all its input. */
  isHungry: boolean;
  /** One of zstd's error codes, if the data cannot be decoded. */
  failure: number | undefined;
}
