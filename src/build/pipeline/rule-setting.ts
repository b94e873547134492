// What a rule of `--normalize` may know of the tree around its file.
import type { RunOptions } from '../../base/run.js';
import type { RuleSetting } from '../../formats/inside/format.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { hasTimeOption } from '../../formats/options/rules.js';
import { Row, rowAt } from '../../formats/tree/row.js';
import { shapedTime } from '../../formats/tree/shape.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';

/** The tree's times must still be those of the source. */
export function settingOf(tree: SortedTree, image: ImageOptions, run: RunOptions): Omit<RuleSetting, 'path'> {
  const { table } = tree;
  const isTimed = hasTimeOption(image);
  let last = { seconds: NaN, result: 0 };
  return {
    run,
    timeFor(seconds) {
      // A large archive asks for the same few times again and again.
      if (seconds !== last.seconds) {
        const time = isTimed ? shapedTime({ seconds: BigInt(seconds), nanoseconds: 0 }, image).seconds : 0;
        last = { seconds, result: Math.max(0, Number(time)) };
      }
      return last.result;
    },
    neighbour(path) {
      const row = rowAt(tree, path, true);
      if (row === undefined) return rowAt(tree, path) === undefined ? undefined : null;
      const { size, mtime } = new Row(table, row);
      return { size, before: mtime, after: shapedTime(mtime, image) };
    },
  };
}
