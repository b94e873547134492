// What an export could not carry over from the tree.
import { show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';

/** Something that the output lacks, for all the paths that lack it. */
export interface Omission {
  what: 'owner' | 'setuid' | 'mode' | 'xattr' | 'mtime' | 'device' | 'fifo' | 'socket' | 'hardlink';
  reason: string;
  paths: string[];
}

/** Collects omissions, one for each kind and reason. */
export class Omissions {
  private readonly byCause = new Map<string, Omission>();

  add(what: Omission['what'], reason: string, path: string): void {
    upsert(this.byCause, `${what} ${reason}`, () => ({ what, reason, paths: [] as string[] })).paths.push(
      show(path),
    );
  }

  list(): Omission[] {
    return [...this.byCause.values()];
  }
}
