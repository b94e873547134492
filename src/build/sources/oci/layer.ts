// Applies a layer to the tree as the OCI specification says: https://github.com/opencontainers/image-spec/blob/main/layer.md
import { components, EMPTY, type Bytes } from '../../../base/bytes.js';
import { forEach, mapped, type Steps } from '../../../base/steps.js';
import type { Refuse } from '../../../formats/tar/pax.js';
import { ABSENT, type TreeEditor } from '../../../formats/tree/editor.js';
import { archiveError } from '../../../formats/tree/limits.js';
import { SYMLINK } from '../../../formats/tree/metadata.js';
import { CHOOSE_FOR_SYMLINKS } from '../archive/parents.js';
import { namesOf, type Placement, type TreeBuilder } from '../archive/tree-builder.js';
import type { LayerEntries } from './layer-entries.js';

export const WHITEOUT = '.wh.';
const OPAQUE = '.wh..wh..opq';
const AUFS_LINKS = '.wh..wh.plnk';

function mayBeWhiteout({ paths: { view }, start, end }: Placement): boolean {
  const letters = 0x2e77682e;
  for (let at = start; at + 4 <= end; at++) if (view.getInt32(at) === letters) return true;
  return false;
}

interface Whiteout {
  directory: Bytes[];
  name: Bytes;
  refuse: Refuse;
}

/** The path of the first symlink on that way. */
function symlinkOn(editor: TreeEditor, names: readonly Bytes[]): string | undefined {
  const last = names.reduce((row, name) => (editor.isDirectory(row) ? editor.find(row, name) : row), 0);
  return editor.typeOf(last) === SYMLINK ? editor.table.path(last).slice(1) : undefined;
}

export function hide(editor: TreeEditor, parent: number, name: string): void {
  if (parent === ABSENT) return;
  if (name === OPAQUE) editor.empty(parent);
  else editor.remove(parent, name.slice(WHITEOUT.length));
}

/** Applies the whiteouts whose directory lies under a symlink of a lower layer, as `--symlinked-parents` says. */
function* hideUnderSymlinks(
  { editor, parents }: TreeBuilder,
  whiteouts: Whiteout[],
  additions: Placement[],
): Steps {
  const added = new Set(yield* mapped(additions, (placement) => namesOf(placement).join('/')));
  yield* forEach(whiteouts, ({ directory, name, refuse }) => {
    const symlink = symlinkOn(editor, directory);
    // Where this layer replaces the symlink, or a directory above it, there is nothing to disagree on.
    if (symlink === undefined || added.has(symlink)) return;
    if (parents.forLowerSymlinks === 'follow') hide(editor, parents.findDirectory(directory, refuse), name);
    else if (parents.forLowerSymlinks === 'replace') parents.reach(directory, refuse);
  });
}

/** Whiteouts hide only what lower layers have, wherever they stand in their own. So they go first. */
export function* applyLayer(entries: LayerEntries, builder: TreeBuilder): Steps {
  const { editor, parents } = builder;
  const { paths, pathStarts, offsets, table } = entries;
  const additions: Placement[] = [];
  const underSymlinks: Whiteout[] = [];
  /** AUFS keeps the data of hardlinks in a directory that is named like a whiteout. */
  const hidden = new Map<string, number>();
  const firstRow = (parents.firstOwnRow = editor.table.append(table));
  const linkTo = (target: Bytes): Placement['link'] => {
    const names = components(target);
    // A later whiteout may hide the very file that a hardlink names.
    return { target, fallback: hidden.get(names.join('/')) ?? editor.lookUp(names) };
  };
  yield* forEach(offsets, (offset, index) => {
    const [row, start, end] = [firstRow + index, pathStarts[index]!, pathStarts[index + 1]!];
    const link = table.mode[index] === 0 ? linkTo(table.data(index) ?? EMPTY) : undefined;
    const placement = { row, paths, start, end, offset, link };
    const directory = mayBeWhiteout(placement) ? namesOf(placement) : undefined;
    if (!directory?.some((name) => name.startsWith(WHITEOUT))) return additions.push(placement);
    if (directory[0] === AUFS_LINKS && !link) hidden.set(directory.join('/'), row);
    const name = directory.pop()!;
    const refuse: Refuse = (fault) => {
      throw archiveError(fault, offset, paths.text(start, end - start));
    };
    if (symlinkOn(editor, directory) !== undefined) underSymlinks.push({ directory, name, refuse });
    else hide(editor, editor.lookUp(directory), name);
  });
  if (entries.failure) throw entries.failure.error;
  if (underSymlinks.length > 0) yield* hideUnderSymlinks(builder, underSymlinks, additions);
  builder.forget();
  yield* forEach(additions, (placement) => builder.add(placement));
  const stray = parents.forLowerSymlinks
    ? undefined
    : underSymlinks.find(({ directory }) => symlinkOn(editor, directory));
  stray?.refuse(`the whiteout lies under a symlink; ${CHOOSE_FOR_SYMLINKS}`);
}
