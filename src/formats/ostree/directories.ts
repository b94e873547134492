// The directories of a repository's commits. Each is read once, however many paths it stands at.
import { childPath, type Bytes } from '../../base/bytes.js';
import { upsert } from '../../base/lists.js';
import type { Steps } from '../../base/steps.js';
import { MAX_DEPTH, MAX_ENTRIES, PathBudget, PATHS_TOO_LONG, TOO_DEEP, TOO_MANY } from '../tree/limits.js';
import { objectName, parseDirMeta, parseDirTree, type Commit, type DirTree, type Header } from './objects.js';
import { BadObject, type OstreeRepository } from './repository.js';

/** A dirtree, with the size of the tree that it stands for. */
interface Measured {
  entries: DirTree;
  count: number;
  depth: number;
  /** The length of all the paths below it, counted from there. */
  pathBytes: number;
}

function limitFault({ count, depth, pathBytes }: Measured): string | undefined {
  if (count > MAX_ENTRIES) return TOO_MANY;
  if (depth > MAX_DEPTH) return TOO_DEEP;
  return new PathBudget().spend(pathBytes, count) ? undefined : PATHS_TOO_LONG;
}

export class Directories {
  /** The dirtree and dirmeta objects that could not be used, by checksum. Nothing below such a dirtree is known. */
  readonly faults = new Map<string, BadObject>();
  /** The checksums of the files that have been met. */
  readonly files = new Set<string>();
  private readonly trees = new Map<string, Measured | undefined>();
  private readonly metas = new Map<string, Header | undefined>();

  constructor(private readonly repository: OstreeRepository) {}

  entriesOf(tree: string): DirTree {
    return this.trees.get(tree)?.entries ?? [];
  }

  headerOf(meta: string): Header | undefined {
    if (!this.metas.has(meta))
      this.metas.set(meta, this.orNoted(meta, this.repository.read(meta, 'dirmeta', parseDirMeta)));
    return this.metas.get(meta);
  }

  /** Whether an object with that checksum has been met. */
  hasMet(checksum: string): boolean {
    return this.trees.has(checksum) || this.metas.has(checksum) || this.files.has(checksum);
  }

  /**
   * Reads all that is new below a commit, and yields after each directory. A few dirtrees can stand for a huge tree,
   * so each is measured, and one over the limits counts as a fault. No circle is possible among checked objects.
   */
  *read({ tree, meta }: Commit, onFile?: (checksum: string) => void): Steps {
    const open: (Measured & { checksum: string; next: number })[] = [];
    const enter = (checksum: string): void => {
      const entries = this.orNoted(checksum, this.repository.read(checksum, 'dirtree', parseDirTree));
      if (entries) open.push({ entries, count: 1, depth: 0, pathBytes: 0, checksum, next: 0 });
      else this.trees.set(checksum, undefined);
    };
    this.headerOf(meta);
    if (!this.trees.has(tree)) enter(tree);
    for (let top; (top = open.at(-1));) {
      const entry = top.entries[top.next];
      const fault = entry ? undefined : limitFault(top);
      if (!entry) {
        const name = objectName(top.checksum, 'dirtree');
        const refusal =
          fault && new BadObject(name, 'malformed', `in the tree that the object stands for, ${fault}`);
        this.trees.set(top.checksum, this.orNoted(top.checksum, refusal || top));
        open.pop();
        yield;
      } else if (entry.meta !== undefined && !this.trees.has(entry.checksum)) enter(entry.checksum);
      else {
        const below = entry.meta === undefined ? undefined : this.trees.get(entry.checksum);
        if (entry.meta !== undefined) this.headerOf(entry.meta);
        else if (this.files.size < this.files.add(entry.checksum).size) onFile?.(entry.checksum);
        top.count += below?.count ?? 1;
        top.depth = Math.max(top.depth, 1 + (below?.depth ?? 0));
        top.pathBytes += (1 + entry.name.length) * (below?.count ?? 1) + (below?.pathBytes ?? 0);
        top.next++;
      }
    }
  }

  /** The checksums of all the objects below a commit that has been read. */
  *checksumsBelow({ tree, meta }: Commit): Steps<Set<string>> {
    const [all, trees] = [new Set([tree, meta]), new Set([tree])];
    for (const next of trees) {
      for (const entry of this.entriesOf(next)) {
        all.add(entry.checksum);
        if (entry.meta !== undefined) all.add(entry.meta);
        if (entry.meta !== undefined) trees.add(entry.checksum);
      }
      yield;
    }
    return all;
  }

  /** The paths at which a commit that has been read uses each of the wanted checksums, the first `most` of each. */
  *pathsOf({ tree, meta }: Commit, wanted: ReadonlySet<string>, most: number): Steps<Map<string, Bytes[]>> {
    const found = new Map<string, Bytes[]>();
    const note = (checksum: string | undefined, parent: string, name: string): void => {
      if (checksum === undefined || !wanted.has(checksum)) return;
      const paths = upsert(found, checksum, () => []);
      if (paths.length < most) paths.push(childPath(parent, name));
    };
    for (const checksum of [tree, meta]) note(checksum, '/', '');
    for (let waiting = [{ path: '/', tree }], next; (next = waiting.pop());) {
      const below = [];
      for (const entry of this.entriesOf(next.tree)) {
        note(entry.checksum, next.path, entry.name);
        note(entry.meta, next.path, entry.name);
        if (entry.meta !== undefined)
          below.push({ path: childPath(next.path, entry.name), tree: entry.checksum });
      }
      for (const directory of below.reverse()) waiting.push(directory);
      yield;
    }
    return found;
  }

  private orNoted<T>(checksum: string, outcome: T | BadObject): T | undefined {
    if (!(outcome instanceof BadObject)) return outcome;
    this.faults.set(checksum, outcome);
    return undefined;
  }
}
