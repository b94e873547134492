// A layer as composefs-rs reads it: each entry is applied at once, and nothing is implied or followed.
import { asBytes, components, EMPTY, type Bytes } from '../../../base/bytes.js';
import { quote } from '../../../base/escape.js';
import { Pool, sameBytes } from '../../../base/pool.js';
import { forEach, type Steps } from '../../../base/steps.js';
import { ABSENT } from '../../../formats/tree/editor.js';
import { archiveError, MAX_DEPTH, MAX_NAME, nameFault, TOO_DEEP } from '../../../formats/tree/limits.js';
import { typeName } from '../../../formats/tree/metadata.js';
import type { TreeBuilder } from '../archive/tree-builder.js';
import type { LayerEntries } from './layer-entries.js';
import { hide, WHITEOUT } from './layer.js';

const [DOT, SLASH] = [46, 47];

class LiteralLayer {
  /** Neighbours share their directory. An entry changes only what lies inside its own. */
  private last: { path: string; row: number } | undefined;

  /** The path of that directory with a final slash. Empty for the root. */
  private readonly prefix = new Pool(256);

  constructor(private readonly builder: TreeBuilder) {}

  /** Quickly adds an entry with a plain name in the same directory as the one before. False if it is not such a one. */
  addNeighbour({ data, view }: Pool, start: number, end: number, row: number): boolean {
    const { prefix, builder } = this;
    const { editor } = builder;
    const nameAt = start + prefix.size;
    const nameEnd = data[end - 1] === SLASH ? end - 1 : end;
    const length = nameEnd - nameAt;
    if (!this.last || prefix.size === 0 || length <= 0 || length > MAX_NAME || data[nameAt] === DOT)
      return false;
    for (let at = nameAt; at < nameEnd; at++) if (data[at] === SLASH || data[at] === 0) return false;
    if (!sameBytes(prefix.view, 0, view, start, prefix.size)) return false;
    const parent = this.last.row;
    const isMerged =
      editor.isDirectory(row) && builder.merge(row, editor.findBytes(parent, view, nameAt, length));
    if (!isMerged) editor.placeBytes(row, parent, view, nameAt, length);
    return true;
  }

  /** `link` is a hardlink's target. */
  add(path: Bytes, link: Bytes | undefined, row: number, offset: number): void {
    const { editor } = this.builder;
    const refuse = (fault: string): never => {
      throw archiveError(`${fault}, which composefs-rs refuses`, offset, path);
    };
    if (link !== undefined) {
      const { parent, name } = this.split(link, refuse);
      const target = name === undefined ? ABSENT : editor.find(parent, name);
      if (target === ABSENT || editor.isDirectory(target))
        refuse(`the hardlink's target ${quote(link)} is missing or a directory`);
      editor.table.primary[row] = editor.table.primary[target]!;
    }
    const { parent, name } = this.split(path, refuse);
    if (name === undefined)
      return editor.isDirectory(row) ? undefined : refuse('it has no name and is no directory');
    const existing = editor.find(parent, name);
    if (name.startsWith(WHITEOUT)) hide(editor, parent, name);
    else if (!this.builder.merge(row, existing)) {
      const fault = nameFault(name);
      if (fault) throw archiveError(fault, offset, path);
      editor.place(row, parent, name);
    }
  }

  /** The root and a path that ends in `..` have no name. */
  private split(path: Bytes, refuse: (fault: string) => never): { parent: number; name?: Bytes } {
    const { editor } = this.builder;
    const names = components(path);
    const name = names.pop();
    if (name === undefined || name === '..') return { parent: 0 };
    const directory = names.join('/');
    if (this.last?.path !== directory) {
      if (names.length >= MAX_DEPTH) refuse(TOO_DEEP);
      const row = names.reduce((parent, next, depth) => {
        const found = editor.find(parent, next);
        if (editor.isDirectory(found)) return found;
        const what =
          next === '..'
            ? 'has a ".." component'
            : found === ABSENT
              ? 'has no entry before it'
              : `is a ${typeName({ mode: editor.typeOf(found) })}`;
        return refuse(`its directory ${quote(asBytes(names.slice(0, depth + 1).join('/')))} ${what}`);
      }, 0);
      this.last = { path: directory, row };
      this.prefix.size = 0;
      if (directory !== '') this.prefix.addText(`${path.startsWith('./') ? './' : ''}${directory}/`);
    }
    return { parent: this.last.row, name };
  }
}

export function* applyLiterally(entries: LayerEntries, builder: TreeBuilder): Steps {
  const { paths, pathStarts, offsets, table } = entries;
  const layer = new LiteralLayer(builder);
  const firstRow = builder.editor.table.append(table);
  yield* forEach(offsets, (offset, index) => {
    const [start, end, isLink] = [pathStarts[index]!, pathStarts[index + 1]!, table.mode[index] === 0];
    if (!isLink && layer.addNeighbour(paths, start, end, firstRow + index)) return;
    const link = isLink ? (table.data(index) ?? EMPTY) : undefined;
    layer.add(paths.text(start, end - start), link, firstRow + index, offset);
  });
  if (entries.failure) throw entries.failure.error;
}
