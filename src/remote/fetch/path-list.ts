// The file of `mount --record` and `store fetch --paths`: an escaped path on each line.
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { attempt, ComposefsError, withinFile } from '../../base/errors.js';
import { plural, show, showText, unescape } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { decodeSavedText } from '../../base/text.js';
import { rowAt } from '../../formats/tree/row.js';
import type { Table } from '../../formats/tree/table.js';
import type { ImageFiles } from '../../store/references.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';

/** Records the path of each file that is used. It appends line by line, so that a kill loses nothing. */
export class Recorder {
  private readonly seen = new Set<number>();
  private fd: number | undefined;

  constructor(
    private readonly file: string,
    private readonly table: Table,
    private readonly run: RunOptions,
  ) {
    this.fd = attempt('write', file, () => openSync(file, 'a'));
  }

  note(row: number | undefined): void {
    if (this.fd === undefined || row === undefined || this.seen.has(row)) return;
    this.seen.add(row);
    try {
      attempt('write', this.file, () => writeFileSync(this.fd!, `${show(this.table.path(row))}\n`));
    } catch (error) {
      this.run.onWarning?.(`${(error as Error).message}; no more paths are recorded`);
      this.close();
    }
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }
}

/**
 * Narrows the images to the files that the list names. A directory stands for all that is below it. A path that no
 * image has is passed over, as it may be of an older one.
 */
export async function onlyListed(images: ImageFiles[], file: string, run: RunOptions): Promise<ImageFiles[]> {
  const lines = await withinFile(file, async () => {
    const text = decodeSavedText(await readWholeFile(file, 1 << 28, 'INVALID_CONFIG', run), 'INVALID_CONFIG');
    const all = text.toString('latin1').split(/\r\n?|\n/);
    const bad = all.findIndex((line) => !/^(\.?\/|[ \t]*$)/.test(line));
    if (bad >= 0)
      throw new ComposefsError('INVALID_CONFIG', `line ${bad + 1} is not a path that starts with a slash`, {
        line: bad + 1,
      });
    return all.filter((line) => line.includes('/'));
  });
  const unknown = new Set(lines);
  const narrowed = images.map((image) => {
    const { table } = image.tree;
    const [isListed, isWanted] = [new Uint8Array(table.count), new Uint8Array(table.count)];
    for (const line of lines) {
      const row =
        rowAt(image.tree, unescape(line)) ?? rowAt(image.tree, unescape(line.replace(/[ \t]+$/, '')));
      if (row === undefined) continue;
      isListed[row] = 1;
      unknown.delete(line);
    }
    for (let row = 0; row < table.count; row++)
      if ((isListed[row] ||= isListed[table.parent[row]!]!)) isWanted[table.primary[row]!] = 1;
    return { ...image, files: image.files.filter(({ row }) => isWanted[row]) };
  });
  const [first] = unknown;
  if (first !== undefined)
    run.onWarning?.(
      `no image has ${plural(unknown.size, 'path')} of ${showText(file)}, such as ${show(unescape(first))}`,
    );
  return narrowed;
}
