// Finds the directory in which an archive's entry lands.
import { components, type Bytes } from '../../../base/bytes.js';
import { quote } from '../../../base/escape.js';
import type { ImageOptions } from '../../../formats/options/image-options.js';
import type { Refuse } from '../../../formats/tar/pax.js';
import { ABSENT, type TreeEditor } from '../../../formats/tree/editor.js';
import { MAX_DEPTH, MAX_ENTRIES, nameFault, TOO_DEEP } from '../../../formats/tree/limits.js';
import { SYMLINK, typeName } from '../../../formats/tree/metadata.js';

/** One short header can imply thousands of directories, or lead through thousands of names. */
const IMPLIED_PER_ENTRY = 4;
const STEPS_PER_ENTRY = 256;
/** As in Linux. */
const MAX_SYMLINKS = 40;

export const CHOOSE_FOR_SYMLINKS =
  'runtimes disagree on that, so pass --symlinked-parents=follow (as umoci does) or --symlinked-parents=replace (as unpacking each layer apart does)';

export class Parents {
  /** The rows before this one are from lower layers. */
  firstOwnRow = 0;
  /** The last way led through a symlink. */
  hasFollowed = false;
  private impliedLeft = 100_000;
  private stepsLeft = 1_000_000;

  constructor(
    private readonly editor: TreeEditor,
    readonly forLowerSymlinks: ImageOptions['symlinkedParents'],
  ) {}

  countEntry(): void {
    this.impliedLeft += IMPLIED_PER_ENTRY;
    this.stepsLeft += STEPS_PER_ENTRY;
  }

  /** The directory with those names, which is made if need be. */
  reach(names: readonly Bytes[], refuse: Refuse): number {
    return this.walk(names, true, refuse);
  }

  /** The directory with those names, or `ABSENT`. */
  findDirectory(names: readonly Bytes[], refuse: Refuse): number {
    return this.walk(names, false, refuse);
  }

  /** The entry with those names, or `ABSENT`. The last name is not followed if it is a symlink. */
  find(names: readonly Bytes[], refuse: Refuse): number {
    const parent = this.findDirectory(names.slice(0, -1), refuse);
    return parent === ABSENT ? parent : this.editor.find(parent, names.at(-1)!);
  }

  /** Goes down from the root, making directories if `makes`. A symlink resolves inside the tree, as if that were the root. */
  private walk(names: readonly Bytes[], makes: boolean, refuse: Refuse): number {
    const { editor } = this;
    const { table } = editor;
    const waiting = names.toReversed();
    const way = [0];
    if (makes) this.hasFollowed = false;
    for (let name, symlinks = 0; (name = waiting.pop()) !== undefined;) {
      if (name === '..') {
        if (way.length > 1) way.pop();
        continue;
      }
      const parent = way.at(-1)!;
      const next = editor.find(parent, name);
      const type = editor.typeOf(next);
      const shown = (): string => quote(table.path(next).slice(1));
      const isLower = type === SYMLINK && next < this.firstOwnRow;
      if (isLower && !this.forLowerSymlinks)
        refuse(`it lies under ${shown()}, which is a symlink of a lower layer; ${CHOOSE_FOR_SYMLINKS}`);
      if (way.length >= MAX_DEPTH) refuse(TOO_DEEP);

      if (editor.isDirectory(next)) way.push(next);
      else if (type === SYMLINK && !(isLower && this.forLowerSymlinks === 'replace')) {
        const target = table.data(table.primary[next]!)!;
        const more = components(target).reverse();
        if (++symlinks > MAX_SYMLINKS)
          refuse(`it lies under ${shown()}, which leads through too many symlinks`);
        if ((this.stepsLeft -= more.length) < 0)
          refuse(
            `the names in the symlinks that are followed pass the limit of 1,000,000, and ${STEPS_PER_ENTRY} for each entry`,
          );
        if (target.startsWith('/')) way.length = 1;
        waiting.push(...more);
      } else if (!makes) return ABSENT;
      else if (next === ABSENT || isLower) way.push(this.imply(parent, name, refuse));
      else refuse(`it lies under ${shown()}, which is a ${typeName({ mode: type })}, not a directory`);
      if (makes) this.hasFollowed = symlinks > 0;
    }
    return way.at(-1)!;
  }

  private imply(parent: number, name: Bytes, refuse: Refuse): number {
    const { editor } = this;
    if (--this.impliedLeft < 0 || editor.table.count >= 2 * MAX_ENTRIES)
      refuse(
        `the directories that have no entry pass the limit of 100,000, and ${IMPLIED_PER_ENTRY} for each entry`,
      );
    const fault = nameFault(name);
    if (fault) refuse(fault);
    const row = editor.newDirectory();
    editor.place(row, parent, name);
    return row;
  }
}
