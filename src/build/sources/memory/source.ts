// A `Tree` as a source.
import type { Tree } from '../../../formats/tree/tree.js';
import type { Source, SourceTraits } from '../source.js';

const TREE: SourceTraits = { kind: 'tree', noun: 'a tree', hasData: true };

export const treeSource = (given: Tree): Source => ({
  name: 'the tree',
  hash: given.hash,
  owed: given.owed,
  snapshot: () => treeSource(given.keepData()),
  async read(request) {
    const tree = await (await import('./reader.js')).readTree(given, request);
    return { traits: TREE, tree: () => Promise.resolve(tree), formatVersion: given.formatVersion };
  },
});
