// One look inside one file: its limits, since the file is untrusted, and what is known of the build that made it.
import { grouped } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { pause } from '../../system/process/pace.js';

export const MAX_FILE = 256 << 20;
/** The rules stop at these two as well, so they never change. */
export const MAX_MEMBERS = 200_000;
export const MAX_NAME = 4096;
/** Of the smaller things in a file, such as symbols or pax records. */
export const MAX_ITEMS = 1_000_000;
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

export function checkCount(count: number, limit: number, things: string): void {
  if (count > limit) throw new PastLimit(`it has more than ${grouped(limit)} ${things}`);
}

export const checkMembers = (count: number): void => checkCount(count, MAX_MEMBERS, 'members');

/** V8 hashes a very long string by its length alone, so a map of such names would take quadratic time. */
export const checkName = (length: number): void => checkCount(length, MAX_NAME, 'bytes in a name');

export function linesOf(data: Buffer): string[] {
  const lines = data.toString('latin1').split('\n', MAX_MEMBERS + 1);
  checkCount(lines.length, MAX_MEMBERS, 'lines');
  return lines;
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
    this.checkTime();
    if ((this.unpacked += bytes) > MAX_UNPACKED)
      throw new PastLimit(`it unpacks to more than ${MAX_UNPACKED >> 20} MiB`);
  }

  private checkTime(): void {
    if (performance.now() > this.deadline) throw new PastLimit(`it takes more than ${MAX_SECONDS} s`);
  }

  /** Lets signals in, and gives up if the time is over. */
  async pause(): Promise<void> {
    this.checkTime();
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
