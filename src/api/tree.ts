// The public Tree, which can also read sources.
import { readFromDisk } from '../build/pipeline/read-from-disk.js';
import { readInto } from '../build/pipeline/read-into-tree.js';
import { resolveSource } from '../build/source-table.js';
import type { Input } from '../build/sources/source.js';
import { EditableTree } from '../formats/tree/tree.js';
import { paced } from '../system/process/pace.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { argumentChecker } from './arguments/checker.js';
import { BYTES, PATH, TEXT } from './arguments/schemas.js';
import {
  PINNED_OPTIONS,
  pinnedRequestOf,
  requestOf,
  SOURCE,
  SOURCE_OPTIONS,
  type PinnedOptions,
} from './arguments/source-options.js';

export interface TreeFromOptions extends PinnedOptions {
  /** Gets the data of the source's files now. Without it, a build with a store reads the source again. */
  store?: string | undefined;
}

const checkFromCall = argumentChecker<TreeFromOptions>('Tree.from', [SOURCE], {
  ...PINNED_OPTIONS,
  store: TEXT,
});
const checkAddCall = argumentChecker<Omit<TreeFromOptions, 'pin'>>('addFromDisk', [BYTES, PATH], {
  ...SOURCE_OPTIONS,
  store: TEXT,
});

export class Tree extends EditableTree {
  /** Reads a source into a new Tree. Left unchanged, that builds to the source's digest. */
  static async from(source: Input, options: TreeFromOptions = {}): Promise<Tree> {
    options = checkFromCall(source, options);
    const tree = new Tree();
    const resolved = resolveSource(source);
    const request = await pinnedRequestOf(resolved, options);
    const planned = await readInto(tree, resolved, request, options.store);
    if (planned.wasImage || planned.formatVersion !== 0) tree.formatVersion = planned.formatVersion;
    await paced(tree.graft(await planned.tree(), 0), request.run);
    return tree;
  }

  /** Adds what is at a path of this machine, with its metadata and all below it. It follows no symlink there. */
  async addFromDisk(
    path: string | Uint8Array,
    from: string | URL,
    options: TreeFromOptions = {},
  ): Promise<this> {
    options = checkAddCall(path, from, options);
    const request = requestOf(options);
    const { tree, top } = await readFromDisk(this, withoutUrl(from), request, options.store);
    await paced(this.graft(tree, top, path), request.run);
    return this;
  }
}
