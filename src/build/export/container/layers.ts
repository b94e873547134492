// Plans the new layers, which make the tree out of what the kept layers show.
//
// Each layer stands alone, so a later version can keep any of them. It lists the directories above its files with no
// time and no xattrs, so that a package's layer is the same in every build. The last layer sets the directories right,
// and hides what has gone.
import { sum, upsert } from '../../../base/lists.js';
import { forEach, type Steps } from '../../../base/steps.js';
import { ACL_DEFAULT } from '../../../formats/erofs/xattr-names.js';
import type { PackageList } from '../../../formats/packages/inventory.js';
import { plainInode } from '../../../formats/tar/writer.js';
import { REGULAR, typeOf, xattrValue } from '../../../formats/tree/metadata.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import { groupsOf, titleOf } from './groups.js';
import { isSame, parentOf, weightOf, type Item, type TreeItem, type TreeItems } from './items.js';
import { whiteoutOf, type LayerEntry } from './pack.js';

/** The part of the allowed layers that a whole tree takes. The rest is room for its later versions. */
const FRESH_SHARE = 3 / 4;

export interface PlannedLayer {
  title: string;
  /** The paths of the tree that it gives. The directories above them are implied. */
  paths: string[];
  /** Only the last layer has these, if only as an empty list. */
  whiteouts?: string[];
}

export function withParents(paths: Iterable<string>): Set<string> {
  const all = new Set<string>();
  for (let path of paths) for (; !all.has(path); path = parentOf(path)) all.add(path);
  return all;
}

/** Depth first, as each directory's entries sort by name. */
export const inTreeOrder = (paths: Iterable<string>): string[] =>
  Array.from(paths, (path) => path.replaceAll('/', '\0'))
    .sort()
    .map((key) => key.replaceAll('\0', '/'));

export function* entriesOf(
  { paths, whiteouts }: Omit<PlannedLayer, 'title'>,
  tree: TreeItems,
): Generator<LayerEntry> {
  const firstNames = new Map<number, string>();
  for (const path of inTreeOrder(withParents(paths.concat(whiteouts ?? [])))) {
    const row = tree.get(path)?.row;
    if (!row) yield whiteoutOf(path);
    else if (row.isDirectory)
      yield { path, inode: whiteouts ? row : { ...plainInode(row.mode), uid: row.uid, gid: row.gid } };
    else if (upsert(firstNames, row.inode, () => path) !== path)
      yield { path, inode: row, linkTo: firstNames.get(row.inode) };
    else yield { path, inode: row, data: typeOf(row) === REGULAR && row.size > 0 ? row.inode : undefined };
  }
}

interface LayerRequest {
  tree: SortedTree;
  items: TreeItems;
  packages: PackageList;
  /** What the kept layers show, and how many they are. */
  shown: ReadonlyMap<string, Item>;
  kept: number;
  maxLayers: number;
}

export function* planLayers({
  tree,
  items,
  packages,
  shown,
  kept,
  maxLayers,
}: LayerRequest): Steps<PlannedLayer[]> {
  const changed = new Set<number>();
  yield* forEach(items.values(), (item) => isSame(shown.get(item.path), item) || changed.add(item.row.inode));
  const files = [...items.values()].filter(({ row }) => !row.isDirectory && changed.has(row.inode));
  const share = kept === 0 ? 1 : sum(files, weightOf) / sum(items.values(), weightOf);
  const most = Math.min(maxLayers - kept, Math.ceil(FRESH_SHARE * share * maxLayers)) - 1;
  const groups = yield* groupsOf(tree, files, packages, Math.max(1, most));
  // A file would inherit the default ACL of a directory that is unpacked before it.
  const above = withParents(files.map(({ path }) => parentOf(path)));
  const mayInherit = [...above].some(
    (path) => xattrValue(items.get(path)!.row.xattrs, ACL_DEFAULT) !== undefined,
  );
  const isOneLayer = groups.length <= 1 && !(mayInherit && maxLayers - kept > 1);
  const layers = groups.map((group) => ({
    title: titleOf(group),
    paths: group.files.map(({ path }) => path),
  }));

  const isWrong = ({ path, row }: TreeItem): boolean =>
    !isOneLayer && above.has(path)
      ? row.xattrs.length > 0 || row.mtime.seconds !== 0n || row.mtime.nanoseconds !== 0
      : changed.has(row.inode);
  const directories = [...items.values()].flatMap((item) =>
    item.row.isDirectory && isWrong(item) ? item.path : [],
  );
  const whiteouts = [...shown.keys()].filter(
    (path) => !items.has(path) && items.get(parentOf(path))?.row.isDirectory,
  );
  const [only] = isOneLayer ? layers.splice(0) : [];
  const last = {
    title: only?.title ?? 'directories',
    paths: directories.concat(only?.paths ?? []),
    whiteouts,
  };
  return last.paths.length + whiteouts.length > 0 ? [...layers, last] : layers;
}
