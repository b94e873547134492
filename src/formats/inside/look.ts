// One look inside one file: its limits, since the file is untrusted, and what is known of the build that made it.
import { grouped } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { pause } from '../../system/process/pace.js';

export const MAX_FILE = 256 << 20;
/** The rules stop here too, so this never changes. */
const MAX_MEMBERS = 200_000;
const MAX_UNPACKED = 256 << 20;
const MAX_NESTING = 8;
const MAX_SECONDS = 10;

/** The build that made a tree, as far as the tree shows it. */
export interface Build {
  /** Whether a time is of the build. `slack` is in seconds, for a time that is rough or in an unknown zone. */
  isRecent: (seconds: number, slack?: number) => boolean;
  /** The time that an option sets or clamps to. */
  fixedTime?: number | undefined;
  /** The absolute path of the directory that holds the tree, as bytes. */
  place?: string | undefined;
}

/** A file is past a limit, and is not looked into. The message says which. */
export class PastLimit extends Error {}

export function checkMembers(count: number): void {
  if (count > MAX_MEMBERS) throw new PastLimit(`it has more than ${grouped(MAX_MEMBERS)} members`);
}

export class Look {
  private unpacked = 0;
  private depth = 0;
  private readonly deadline = performance.now() + MAX_SECONDS * 1000;

  constructor(
    readonly build: Build,
    readonly run: RunOptions,
  ) {}

  /** Counts bytes that have come out of a decompressor. */
  spend(bytes: number): void {
    if ((this.unpacked += bytes) > MAX_UNPACKED)
      throw new PastLimit(`it unpacks to more than ${MAX_UNPACKED >> 20} MiB`);
  }

  /** Lets signals in, and gives up if the time is over. */
  async pause(): Promise<void> {
    if (performance.now() > this.deadline) throw new PastLimit(`it takes more than ${MAX_SECONDS} s`);
    await pause(this.run);
  }

  /** Runs `work` on something inside the file. */
  async deeper<T>(work: () => Promise<T>): Promise<T> {
    if (this.depth === MAX_NESTING) throw new PastLimit(`it is nested more than ${MAX_NESTING} deep`);
    await this.pause();
    this.depth++;
    try {
      return await work();
    } finally {
      this.depth--;
    }
  }
}
