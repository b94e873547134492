// A commit of an ostree repository as a source: `ostree:REPO:REF`.
import { existsSync } from 'node:fs';
import { withinFile } from '../../base/errors.js';
import type { Source, SourceTraits } from '../sources/source.js';

const PREFIX = 'ostree:';
const COMMIT: SourceTraits = { kind: 'ostree', noun: 'an ostree commit', hasData: true, isCommit: true };

export const hasOstreePrefix = (text: string): boolean => text.startsWith(PREFIX);

/** Undefined if the text names no commit. A file may be named like one, and then it wins. */
export function ostreeSource(text: string): Source | undefined {
  if (!hasOstreePrefix(text) || existsSync(text)) return undefined;
  // The path and the ref may both hold colons, so the longest path that is a repository wins.
  const parts = text.slice(PREFIX.length).split(':');
  let count = parts.length;
  while (count > 1 && !existsSync(`${parts.slice(0, count).join(':')}/config`)) count--;
  const commit = { repository: parts.slice(0, count).join(':'), ref: parts.slice(count).join(':') };
  return {
    name: text,
    text,
    path: commit.repository,
    commit,
    spelledWith: (path) => `${PREFIX}${path}:${commit.ref}`,
    async read(request) {
      const { readCommit } = await import('./reader.js');
      const tree = await withinFile(text, () => readCommit(commit, request));
      return { traits: COMMIT, tree: () => Promise.resolve(tree) };
    },
  };
}
