// Gives each inode of a tree the SELinux label that a labeller chooses for it.
import { asBytes, type Bytes } from '../../../base/bytes.js';
import { upsert } from '../../../base/lists.js';
import { inSlices, type Steps } from '../../../base/steps.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { linkGroups, makePrimary } from '../../../formats/tree/hardlinks.js';
import { DIRECTORY } from '../../../formats/tree/metadata.js';

const SELINUX = asBytes('security.selinux');

/** Chooses labels on the way down a tree. A `Place` is what it needs to know of a path. */
export interface Labeller<Place> {
  root: Place;
  inside(directory: Place): Place;
  child(inside: Place, name: Bytes): Place;
  label(place: Place, type: number): Bytes | undefined;
}

/** The labeller that takes every label off. */
export const NO_LABELS: Labeller<null> = {
  root: null,
  inside: () => null,
  child: () => null,
  label: () => undefined,
};

function* labelsOf<Place>({ table }: SortedTree, labeller: Labeller<Place>): Steps<(Bytes | undefined)[]> {
  const labels: (Bytes | undefined)[] = [];
  const insides = new Map<number, Place>();
  yield* inSlices(
    table.count,
    (first, end) => {
      for (let row = first; row < end; row++) {
        const type = table.type(table.primary[row]!);
        const place =
          row === 0 ? labeller.root : labeller.child(insides.get(table.parent[row]!)!, table.name(row));
        labels.push(labeller.label(place, type));
        if (type === DIRECTORY) insides.set(row, labeller.inside(place));
      }
    },
    32,
  );
  return labels;
}

/** Every inode gets its label, or loses the one it had. A later name of an inode that needs another becomes a copy. */
export function* relabel<Place>(tree: SortedTree, labeller: Labeller<Place>): Steps {
  const { table } = tree;
  const labels = yield* labelsOf(tree, labeller);
  for (const names of (yield* linkGroups(tree)).values()) {
    const staying = names.filter((row) => labels[row] === labels[names[0]!]);
    if (staying.length === names.length) continue;
    makePrimary(table, names);
    for (const row of names) {
      if (labels[row] !== labels[names[0]!]) makePrimary(table, [row]);
      table.nlink[row] = row === names[0] ? staying.length : 1;
    }
  }
  const lists = new Map<Bytes | undefined, Map<number, number>>();
  yield* inSlices(table.count, (first, end) => {
    for (let row = first; row < end; row++) {
      const value = labels[row];
      const known = lists.get(value) ?? upsert(lists, value, () => new Map<number, number>());
      table.xattrs[row] = upsert(known, table.xattrs[row]!, () => {
        const others = table.xattrsOf(row).filter(({ name }) => name !== SELINUX);
        return table.addXattrs(value === undefined ? others : [...others, { name: SELINUX, value }]);
      });
    }
  });
}
