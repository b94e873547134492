// The name of a commit as a user types it: `ostree:REPO:REF`.
import { existsSync } from 'node:fs';

const PREFIX = 'ostree:';

export interface CommitName {
  repository: string;
  ref: string;
}

export const hasOstreePrefix = (text: string): boolean => text.startsWith(PREFIX);

export const textOfCommitName = ({ repository, ref }: CommitName): string => `${PREFIX}${repository}:${ref}`;

/** Undefined if the text names no commit. A file may be named like one, and then it wins. */
export function parseCommitName(text: string): CommitName | undefined {
  if (!hasOstreePrefix(text) || existsSync(text)) return undefined;
  // The path and the ref may both hold colons, so the longest path that is a repository wins.
  const parts = text.slice(PREFIX.length).split(':');
  let count = parts.length;
  while (count > 1 && !existsSync(`${parts.slice(0, count).join(':')}/config`)) count--;
  return { repository: parts.slice(0, count).join(':'), ref: parts.slice(count).join(':') };
}
