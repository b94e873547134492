// A commit of an ostree repository as a source.
import { withinFile } from '../../base/errors.js';
import { parseCommitName, textOfCommitName } from '../../formats/ostree/commit-name.js';
import type { Source, SourceTraits } from '../sources/source.js';

const COMMIT: SourceTraits = {
  kind: 'ostree',
  noun: 'an ostree commit',
  hasData: true,
  withoutProfile: "this is the digest of the commit's plain tree; ostree's own digest needs --profile ostree",
};

/** Undefined if the text names no commit. */
export function ostreeSource(text: string): Source | undefined {
  const commit = parseCommitName(text);
  if (!commit) return undefined;
  return {
    name: text,
    text,
    path: commit.repository,
    ownProfile: 'ostree',
    spelledWith: (repository) => textOfCommitName({ ...commit, repository }),
    async read(request) {
      const { readCommit } = await import('./reader.js');
      return { traits: COMMIT, ...(await withinFile(text, () => readCommit(commit, request))) };
    },
  };
}
