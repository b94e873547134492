// Walks two trees side by side.
import type { Steps } from '../../base/steps.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';

/** The row of a path that a tree lacks. */
export const NONE = -1;

/** Two directories, either of which may be absent, and how far their entries have been gone through. */
interface Level {
  left: number;
  leftEnd: number;
  right: number;
  rightEnd: number;
}

/** Every path of either tree, depth first, as its row in each. */
export function* forEachPair(
  a: SortedTree,
  b: SortedTree,
  visit: (left: number, right: number) => void,
): Steps {
  const levels: Level[] = [];
  const enter = (rowA: number, rowB: number): void => {
    visit(rowA, rowB);
    const left = rowA === NONE ? 0 : a.starts[rowA]!;
    const leftEnd = rowA === NONE ? 0 : a.starts[rowA + 1]!;
    const right = rowB === NONE ? 0 : b.starts[rowB]!;
    const rightEnd = rowB === NONE ? 0 : b.starts[rowB + 1]!;
    if (left < leftEnd || right < rightEnd) levels.push({ left, leftEnd, right, rightEnd });
  };
  const visitBatch = (): void => {
    for (let budget = 1024; budget > 0 && levels.length > 0; budget--) {
      const level = levels[levels.length - 1]!;
      const hasLeft = level.left < level.leftEnd;
      const hasRight = level.right < level.rightEnd;
      if (!hasLeft && !hasRight) {
        levels.pop();
        continue;
      }
      const order = !hasLeft
        ? 1
        : !hasRight
          ? -1
          : a.table.compareNames(a.rows[level.left]!, b.rows[level.right]!, b.table);
      enter(order <= 0 ? a.rows[level.left++]! : NONE, order >= 0 ? b.rows[level.right++]! : NONE);
    }
  };
  enter(0, 0);
  while (levels.length > 0) yield visitBatch();
}
