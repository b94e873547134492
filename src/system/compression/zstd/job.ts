// What the thread that decompresses zstd is told, and what it answers.

/** With no input, it goes on with what is left of the last. */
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
