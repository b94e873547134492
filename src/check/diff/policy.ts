// Judges a diff by `--allow-path` and `--deny`.
import { toBytes } from '../../base/bytes.js';
import { invalidOption } from '../../base/errors.js';
import { showText, typedPath } from '../../base/escape.js';
import { forEach, type Steps } from '../../base/steps.js';
import { Exclusion, globAsRegex, plainPath } from '../../formats/tree/exclusion.js';
import { PRIVILEGES, type Change, type DiffResult, type Gain, type Verdict } from './types.js';

export interface PolicyOptions {
  /** Differences in these paths from the root, and below them, pass. `*` stands for any part of a name, and `**` for several names. */
  allowPaths?: readonly string[] | undefined;
  /** A path that gains one of these privileges fails, even if it is allowed to differ. */
  deny?: readonly (Gain | 'all')[] | undefined;
}

export type Policy = (result: DiffResult) => Steps<Verdict>;

/** Whether a path changed only as a directory does when its entries come and go, or a file when it is written again. */
export const isOnlyTouched = ({ kind, type, fields }: Change): boolean =>
  kind === 'changed' &&
  fields.every(({ field }) => field === 'mtime' || (field === 'nlink' && type === 'directory'));

export const directoryOf = (path: string): string => path.slice(0, path.lastIndexOf('/')) || '/';

function deniedGains(deny: readonly string[]): string[] {
  const names = deny.flatMap((list) => list.split(',')).map((name) => name.trim());
  const wrong = names.find((name) => name !== 'all' && !PRIVILEGES.includes(name as Gain));
  if (wrong !== undefined)
    throw invalidOption(`--deny takes ${PRIVILEGES.join(', ')} or all, not "${showText(wrong)}"`);
  return names.includes('all') ? [...PRIVILEGES] : names;
}

/** Checks the options. It gives undefined if they set no policy. */
export async function policyOf({ allowPaths = [], deny = [] }: PolicyOptions): Promise<Policy | undefined> {
  if (allowPaths.length + deny.length === 0) return undefined;
  const gains = deniedGains(deny);
  const isRoot = (pattern: string): boolean => /^(\/|\/?\*\*)$/.test(pattern);
  const patterns = allowPaths.filter((pattern) => !isRoot(pattern));
  for (const pattern of patterns) plainPath(pattern, '--allow-path');
  const allowed = await Exclusion.of({
    excludePaths: patterns.filter((pattern) => !pattern.includes('*')),
    excludeRegexes: patterns
      .filter((pattern) => pattern.includes('*'))
      .map((pattern) => globAsRegex(toBytes(`/${pattern}`))),
  });
  const allowsAll = allowPaths.some(isRoot);
  const isAllowed = (path: string): boolean =>
    allowsAll || (path !== '/' && allowed?.coversWithParents(typedPath(path).slice(1)) === true);

  return function* ({ changes, reasons, privileges }) {
    const others: Change[] = [];
    // A change that is allowed also moves the mtime of its directory.
    const touched = new Set<string>();
    yield* forEach(changes, (change) =>
      isAllowed(change.path) ? touched.add(directoryOf(change.path)) : others.push(change),
    );
    const outside = others
      .filter((change) => !(touched.has(change.path) && isOnlyTouched(change)))
      .map(({ path }) => path);
    const denied = privileges.filter(({ gain }) => gains.includes(gain));
    return { ok: outside.length + denied.length + reasons.length === 0, outside, denied };
  };
}

/** Whether a diff lets a pipeline go on. */
export const passes = ({ policy, same }: DiffResult): boolean => policy?.ok ?? same;
