// A tree and the layers of a base in one form, in which they can be compared, and what a stack of layers shows.
import { hash } from 'node:crypto';
import { childPath, components } from '../../../base/bytes.js';
import { plural, show } from '../../../base/escape.js';
import { upsert } from '../../../base/lists.js';
import { forEach, type Steps } from '../../../base/steps.js';
import { treeError } from '../../../formats/tree/limits.js';
import { isDevice, REGULAR, SOCKET, typeOf } from '../../../formats/tree/metadata.js';
import { Row, walk } from '../../../formats/tree/row.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { LayerEntries } from '../../sources/oci/layer-entries.js';
import { WHITEOUT } from '../../sources/oci/layer.js';
import type { Omissions } from '../omissions.js';

/** One name, in the tree or in a layer. */
export interface Item {
  path: string;
  /** Absent for a whiteout. */
  row?: Row | undefined;
  /** For a file with several names, a hash of them all. */
  links?: string | undefined;
  /** See `stacked`. */
  showsWhiteouts?: boolean;
}

export interface TreeItem extends Item {
  row: Row;
}

/** The tree's names by path, depth first. */
export type TreeItems = ReadonlyMap<string, TreeItem>;

export const parentOf = (path: string): string => path.slice(0, path.lastIndexOf('/')) || '/';

/** About what an item adds to a layer before compression. A header shrinks to a few dozen bytes. */
export const weightOf = ({ row }: Item): number =>
  40 + (row && typeOf(row) === REGULAR && !row.isLink ? row.size : 0);

function fingerprintOf({ row, links }: TreeItem): string {
  const { mode, uid, gid, mtime, xattrs } = row;
  const data = row.isExternal
    ? [row.size, row.digest]
    : [row.content ?? row.payload, isDevice(row) && row.rdev];
  const pairs = xattrs.map(({ name, value }) => `${name}\0${value}`).sort();
  return JSON.stringify([mode, uid, gid, `${mtime.seconds} ${mtime.nanoseconds}`, data, pairs, links]);
}

/** Whether a layer's item gives just what the tree has. */
export const isSame = (old: Item | undefined, wanted: TreeItem | undefined): boolean =>
  old?.row !== undefined &&
  !old.showsWhiteouts &&
  wanted !== undefined &&
  fingerprintOf(old as TreeItem) === fingerprintOf(wanted);

function noteLinks(items: Iterable<Item>): void {
  const all = [...items].filter((item): item is TreeItem => item.row !== undefined);
  const groups = new Map(all.flatMap(({ row }) => (row.isLink ? [[row.inode, [] as Item[]]] : [])));
  for (const item of all) groups.get(item.row.inode)?.push(item);
  for (const names of groups.values()) {
    const links = hash('sha256', JSON.stringify(names.map(({ path }) => path).sort()));
    if (names.length > 1) for (const item of names) item.links = links;
  }
}

/** What a layer can hold, and some of its readers do not give back. */
const READ_DIFFERENTLY: [fault: string, applies: (row: Row) => boolean][] = [
  ['a container on overlayfs cannot see the character device 0:0', (row) => row.isWhiteout],
  ['composefs-rs refuses an mtime before 1970; --timestamp sets another', (row) => row.mtime.seconds < 0n],
  [
    'umoci and Podman drop an xattr whose value is empty',
    (row) => row.xattrs.some(({ value }) => value === ''),
  ],
  [
    "overlayfs may obey an xattr of its own, and hide files; --exclude-xattr 'trusted.overlay.*' and 'user.overlay.*' drop them",
    (row) => row.xattrs.some(({ name }) => /^(trusted|user)\.overlay\./.test(name)),
  ],
];

/** Refuses a tree that layers cannot describe. */
export function* itemsOfTree(
  tree: SortedTree,
  omissions: Omissions,
  warn?: (text: string) => void,
): Steps<TreeItems> {
  const items = new Map<string, TreeItem>();
  yield* forEach(walk(tree), (row) => {
    const { path } = row;
    if (tree.table.name(row.index).startsWith(WHITEOUT))
      throw treeError(
        path,
        `in a container image a name that starts with ${WHITEOUT} removes a file; leave it out with --exclude-path`,
      );
    if (typeOf(row) === SOCKET) omissions.add('socket', 'a layer cannot hold one', path);
    else items.set(path, { path, row });
  });
  for (const [fault, applies] of READ_DIFFERENTLY) {
    const [first, ...more] = [...items.values()].filter(({ row }) => applies(row));
    if (first)
      warn?.(
        `${show(first.path)}${more.length > 0 ? ` and ${plural(more.length, 'more path')}` : ''}: ${fault}`,
      );
    yield;
  }
  noteLinks(items.values());
  return items;
}

/**
 * A layer's items, if it stands alone: each name comes once and after its directory, and hardlinks stay within it.
 * Such a layer means the same to every runtime, whatever lies below it.
 */
export function* itemsOfLayer({ table, paths, pathStarts }: LayerEntries): Steps<Item[] | undefined> {
  const items = new Map<string, Item>();
  const pathOf = (text: string): string => `/${components(text).join('/')}`;
  for (let index = 0; index < table.count; index++) {
    if (index % 1024 === 0) yield;
    const own = pathOf(paths.text(pathStarts[index]!, pathStarts[index + 1]! - pathStarts[index]!));
    const [parent, name] = [parentOf(own), own.slice(own.lastIndexOf('/') + 1)];
    const isWhiteout = name.startsWith(WHITEOUT);
    const shown = isWhiteout ? name.slice(WHITEOUT.length) : name;
    const path = childPath(parent, shown);
    const isOdd = shown.startsWith(WHITEOUT) || /^\.\.?$/.test(shown) || (isWhiteout && shown === '');
    if (isOdd || items.has(path) || (parent !== '/' && !items.get(parent)?.row?.isDirectory))
      return undefined;
    if (table.mode[index] === 0) {
      const target = items.get(pathOf(table.data(index) ?? ''))?.row;
      if (!target || target.isDirectory) return undefined;
      table.primary[index] = target.inode;
    }
    const row = isWhiteout ? undefined : new Row(table, index);
    if (path === '/' && !row?.isDirectory) return undefined;
    items.set(path, { path, row });
  }
  noteLinks(items.values());
  return [...items.values()];
}

/**
 * The items that show, by path, when layers that stand alone are stacked. overlayfs lists the whiteouts of a directory
 * that only one layer has. Such a directory is the same as no tree's, so that another layer lists it again.
 */
export function* stacked(layers: readonly (readonly Item[])[]): Steps<Map<string, Item>> {
  const shown = new Map<string, Item>();
  const children = new Map<string, Set<string>>();
  const merged = new Set<string>();
  const clear = (path: string): void => {
    for (const child of children.get(path) ?? []) clear(child);
    children.delete(path);
    shown.delete(path);
    merged.delete(path);
  };
  yield* forEach(layers.flat(), (item) => {
    const { path, row } = item;
    if (!row?.isDirectory) clear(path);
    else if (shown.get(path)?.row!.isDirectory) merged.add(path);
    if (row) shown.set(path, item);
    else if (parentOf(path) !== '/' && !merged.has(parentOf(path)))
      shown.set(parentOf(path), { ...shown.get(parentOf(path))!, showsWhiteouts: true });
    if (path !== '/') upsert(children, parentOf(path), () => new Set<string>()).add(path);
  });
  return shown;
}
