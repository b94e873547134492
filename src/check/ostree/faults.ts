// Words the faults of ostree's objects for a report: what changed in each, and the paths that it stands at.
import { show } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { intactContents, type CommitObjects } from '../../build/ostree/commit-tree.js';
import type { Commit } from '../../formats/ostree/objects.js';
import { BadObject } from '../../formats/ostree/repository.js';
import { ChangeFinder } from '../../formats/ostree/what-changed.js';
import { paced, pause } from '../../system/process/pace.js';
import { errorFault, type Fault } from '../verify/fault.js';

/** One object can stand at millions of paths. */
const MOST_PATHS = 1000;

/** A commit, with the name under which a report lists its paths. */
export interface NamedCommit {
  name: string;
  checksum: string;
  commit: Commit;
  isPartial: boolean;
  /** No ref names it, so ostree may be pruning it. */
  hasNoRef?: boolean;
}

export const faultFor = ({ name, kind, message }: BadObject): Fault =>
  errorFault(kind, message, { object: name });

/** Gives the faults by checksum. With `excusesPartial`, what only partial commits and those with no ref lack is a warning. */
export async function describeFaults(
  objects: CommitObjects,
  commits: readonly NamedCommit[],
  { excusesPartial }: { excusesPartial: boolean },
  run: RunOptions,
): Promise<Map<string, Fault>> {
  const faults = new Map<string, Fault>();
  if (objects.faults.size === 0) return faults;
  const finder = new ChangeFinder(intactContents(objects), run);
  for (const [checksum, bad] of objects.faults) {
    const [fault, content] = [faultFor(bad), objects.contents.get(checksum)];
    if (content && !(content instanceof BadObject))
      fault.message = `the object has changed: ${await finder.explain(checksum, content)}`;
    faults.set(checksum, fault);
    await pause(run);
  }
  const [neededWhole, neededByRef] = [new Set<string>(), new Set<string>()];
  for (const { name, commit, isPartial, hasNoRef } of commits) {
    const search = objects.directories.pathsOf(commit, new Set(faults.keys()), MOST_PATHS);
    for (const [checksum, paths] of await paced(search, run)) {
      faults.get(checksum)!.affected.push({ image: name, paths: paths.map(show) });
      if (!hasNoRef) neededByRef.add(checksum);
      if (!isPartial && !hasNoRef) neededWhole.add(checksum);
    }
  }
  for (const [checksum, fault] of faults) {
    if (fault.kind !== 'missing' || neededWhole.has(checksum) || fault.affected.length === 0) continue;
    fault.message += neededByRef.has(checksum)
      ? ', because the commit is partial'
      : ', but no ref names the commit';
    if (excusesPartial) fault.severity = 'warning';
  }
  return faults;
}
