import { BLOCK } from '../base/algorithms.js';
import { DIRENT } from './records.js';

/** The entries that share one block of a directory, or its tail. */
export interface Group {
  first: number;
  end: number;
  size: number;
}

export function groupEntries(names: readonly string[]): Group[] {
  let group = { first: 0, end: 0, size: 0 };
  const groups = [group];
  for (const name of names) {
    const cost = DIRENT.end + name.length;
    if (group.size + cost > BLOCK) groups.push((group = { first: group.end, end: group.end, size: 0 }));
    group.end++;
    group.size += cost;
  }
  return groups;
}
