// Compares the hardlinks of two trees.
import { plural, show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { forEach, type Steps } from '../../base/steps.js';
import { linkGroups } from '../../formats/tree/hardlinks.js';
import type { Row } from '../../formats/tree/row.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import type { FieldChange, Reason } from './types.js';

const NAMES_SHOWN = 4;

/** The names that share one inode. */
interface LinkGroup {
  /** The same for the same set of names. */
  id: number;
  text: string;
  primary: string;
}

function* groupsOf(tree: SortedTree, ids: Map<string, number>): Steps<Map<number, LinkGroup>> {
  const groups = new Map<number, LinkGroup>();
  yield* forEach(yield* linkGroups(tree), ([inode, names]) => {
    const paths = names.map((row) => tree.table.path(row));
    const more = paths.length > NAMES_SHOWN ? `, and ${plural(paths.length - NAMES_SHOWN, 'more name')}` : '';
    const text = `one inode for ${paths.slice(0, NAMES_SHOWN).map(show).join(', ')}${more}`;
    groups.set(inode, {
      id: upsert(ids, paths.join('\0'), () => ids.size),
      text,
      primary: tree.table.path(inode),
    });
  });
  return groups;
}

/** Compares which names share an inode. Each group is looked at once, however many names it has. */
export class LinkComparison {
  /** The primary names of the groups that differ in nothing else. */
  private readonly moved = new Map<string, string>();

  private constructor(
    private readonly a: Map<number, LinkGroup>,
    private readonly b: Map<number, LinkGroup>,
  ) {}

  static *of(a: SortedTree, b: SortedTree): Steps<LinkComparison> {
    const ids = new Map<string, number>();
    return new LinkComparison(yield* groupsOf(a, ids), yield* groupsOf(b, ids));
  }

  /** Whether either of two inodes has several names. */
  concerns(a: number, b: number): boolean {
    return this.a.has(a) || this.b.has(b);
  }

  /** How the links of one path have changed. It also notes a primary name that has moved, for `reason`. */
  change(a: Row, b: Row): FieldChange | undefined {
    if (a.isDirectory || b.isDirectory) return undefined;
    const [before, after] = [this.a.get(a.inode), this.b.get(b.inode)];
    if (before?.id !== after?.id)
      return { field: 'hardlinks', before: before?.text ?? 'not linked', after: after?.text ?? 'not linked' };
    if (before && after && before.primary !== after.primary) this.moved.set(before.primary, after.primary);
    return a.nlink === b.nlink
      ? undefined
      : { field: 'nlink', before: String(a.nlink), after: String(b.nlink) };
  }

  /** Reports inodes whose primary name differs. Ask after `change` has seen all paths. */
  reason(): Reason | undefined {
    const [first] = this.moved;
    if (!first) return undefined;
    const others =
      this.moved.size > 1 ? `, and likewise for ${plural(this.moved.size - 1, 'more inode')}` : '';
    const message = `a hardlinked inode has the primary name ${show(first[0])} in one and ${show(first[1])} in the other${others}; that name decides where it is laid out`;
    return { reason: 'primary-name', message };
  }

  /** The side, if any, that has no hardlinks at all while the other has some. */
  get sideWithout(): 'a' | 'b' | undefined {
    return this.a.size === 0 ? 'a' : this.b.size === 0 ? 'b' : undefined;
  }
}
