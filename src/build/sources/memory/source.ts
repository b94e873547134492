// A `Tree` as a source.
import type { EditableTree } from '../../../formats/tree/tree.js';
import type { KeptFiles } from '../kept-files.js';
import type { Source, SourceTraits } from '../source.js';

const TREE: SourceTraits = { kind: 'tree', noun: 'a tree', hasData: true, isEditable: true };

export const treeSource = (given: EditableTree): Source => ({
  name: 'the tree',
  hash: given.hash,
  digestsWithData: given.digestsWithData,
  snapshot: () => treeSource(given.keepData()),
  async read(request) {
    const { readTree, readSourcesAgain } = await import('./reader.js');
    const tree = await readTree(given, request);
    const giveAgain = async (kept: KeptFiles): Promise<void> => {
      await readTree(given, { ...request, writer: undefined, kept });
      if (kept.awaited.size > 0) await readSourcesAgain(given, { run: request.run, kept });
    };
    return { traits: TREE, tree: () => Promise.resolve(tree), giveAgain, formatVersion: given.formatVersion };
  },
});
