// Finds the flag that leaves out a path that only one side has, if that is harmless and will hold for the next build.
// Any other such path may be a new kernel or a renamed library, which no advice must drop.
import { shellWord } from '../../base/escape.js';

/** Directories of which nothing is needed, and in which each build may choose other names. */
const SCRATCH = new RegExp(
  `^(${[
    '/tmp|/var/tmp|/dev/shm',
    '/var/cache/(apk|apt|dnf|libdnf5|man|pacman|yum|zypp)',
    '(/root|/home/[^/]+)?/([.]npm|[.]cache/(go-build|pip|pnpm|pypoetry|uv|yarn)|[.]cache$)',
  ].join('|')})(?=/|$)`,
);
const LITTER = '(^|/)([.]DS_Store|[^/]+~|[.][^/]+[.]swp|nohup[.]out)$';

/** `path` is escaped. `isSharedBelow` says whether both sides have some entry in a directory. */
export function flagToLeaveOut(
  path: string,
  isSharedBelow: (directory: string) => boolean | undefined,
): string | undefined {
  const git = /^.*?\/\.git(?=\/|$)/s.exec(path)?.[0];
  if (git !== undefined) return `--exclude-path=${shellWord(git)}`;
  if (/^\/var\/log\/journal\/[\da-f]{32}(\/|$)/.test(path)) return '--normalize=logs';
  if (new RegExp(LITTER).test(path)) return `--exclude-regex='${LITTER}'`;
  const directory = SCRATCH.exec(path)?.[0];
  if (directory === undefined) return undefined;
  const isShared = isSharedBelow(directory);
  if (isShared !== undefined) return isShared ? undefined : `--empty-path=${shellWord(directory)}`;
  // Programs need /tmp itself, but make their own caches.
  const caches = /^.*\/\.cache(?=\/)/s.exec(directory)?.[0];
  const top = caches !== undefined && isSharedBelow(caches) === undefined ? caches : directory;
  return /\/(tmp|shm)$/.test(top) ? undefined : `--exclude-path=${shellWord(top)}`;
}
