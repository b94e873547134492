// Applies `--normalize` and `--empty-path`: the options that change what files hold. The source is only read.

import { ALGORITHMS } from '../../base/algorithms.js';
import { ComposefsError, invalidOption, sourceChanged } from '../../base/errors.js';
import { plural, shellWord, show } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { viewOf } from '../../base/pool.js';
import { forEach, type Steps } from '../../base/steps.js';
import { fromRoot, MAX_EDITED, type FileFormat, type RuleSetting } from '../../formats/inside/format.js';
import { applyRule, ruledFormatOf } from '../../formats/inside/rules.js';
import { JOURNAL, STATE_DIRECTORIES } from '../../formats/inside/state/leftovers.js';
import { formatsWithRules } from '../../formats/inside/table.js';
import type { ImageOptions } from '../../formats/options/image-options.js';
import { rulesOf } from '../../formats/options/rules.js';
import { somePaths } from '../../formats/tree/cautions.js';
import { plainPath } from '../../formats/tree/exclusion.js';
import { linkGroups, makePrimary } from '../../formats/tree/hardlinks.js';
import { INLINE_THRESHOLD } from '../../formats/tree/limits.js';
import { REGULAR, typeName, typeOf } from '../../formats/tree/metadata.js';
import { Row, rowAt, rowsBelow } from '../../formats/tree/row.js';
import { leaveOut } from '../../formats/tree/shape.js';
import type { SortedTree } from '../../formats/tree/sorted-tree.js';
import { EXTERNAL, INLINE, type Table } from '../../formats/tree/table.js';
import { Copy } from '../../store/write/copy.js';
import { paced, pause } from '../../system/process/pace.js';
import { digestOfPiece, verityDigest } from '../../system/verity/hasher.js';
import { placeFor, type Wish } from '../sources/kept-files.js';
import type { Reading } from '../sources/reading.js';
import { settingOf } from './rule-setting.js';

const NOTHING = Buffer.alloc(0);
/** The rules tell their files by no more than this many bytes. */
const RULE_HEAD = 128;
const LIKE_SHADOW = /^[\w$.-]+:[^:\n]*:\d*:/;

/** The files of an archive that the rules may edit. Undefined if no rule reads any file. */
export function wishOfRules(image: ImageOptions): Wish | undefined {
  const formats = formatsWithRules(rulesOf(image)).filter(({ rule }) => rule!.edit);
  if (formats.length === 0) return undefined;
  return ({ path, size, head }, kept) => {
    const start = { path: fromRoot(path), size, head };
    // A pipe cannot be read again for a file that a later hardlink names /etc/shadow.
    const mayBeShadow =
      kept.isLastChance && size < 1 << 20 && LIKE_SHADOW.test(head.toString('latin1', 0, 512));
    const isUnseen = mayBeShadow || head.length < Math.min(size, RULE_HEAD);
    return (
      size <= MAX_EDITED && (isUnseen || ruledFormatOf(formats, start) !== undefined) && placeFor(size, kept)
    );
  };
}

/** A file's new data as the table takes it: the bytes of a small file, or the digest of any other. */
interface NewData {
  size: number;
  bytes: Buffer;
}

class Normalizer {
  /** By the row of a name. Two names of one inode may get different data. */
  private readonly changed = new Map<number, NewData>();
  private readonly dropped = new Set<number>();
  private readonly stale = new Map<FileFormat, number[]>();
  private readonly formats: FileFormat[];
  private readonly setting: Omit<RuleSetting, 'path'>;
  private readonly table: Table;

  constructor(
    private readonly reading: Reading,
    private readonly tree: SortedTree,
    private readonly image: ImageOptions,
  ) {
    this.table = tree.table;
    this.formats = formatsWithRules(rulesOf(image));
    this.setting = settingOf(tree, image, reading.request.run);
  }

  async run(): Promise<SortedTree> {
    const { run } = this.reading.request;
    const links = await paced(linkGroups(this.tree), run);
    await this.emptyPaths();
    await this.applyByPlace();
    await this.applyByBytes(links);
    this.warnOfSignatures();
    for (const [{ noun }, rows] of this.stale)
      run.onWarning?.(
        `the source has ${plural(rows.length, `stale ${noun}`)}, such as ${show(this.table.path(rows[0]!))}, which no rule makes valid; write such files last, and keep the mtimes when you copy the tree`,
      );
    return paced(leaveOut(await paced(this.withNewData(links), run), undefined, {}, this.dropped), run);
  }

  private async emptyPaths(): Promise<void> {
    for (const typed of this.image.emptyPaths ?? []) {
      const [row, flag] = [rowAt(this.tree, plainPath(typed)), `--empty-path=${shellWord(typed)}`];
      const file = row === undefined ? undefined : new Row(this.table, row);
      if (!file)
        this.reading.request.run.onWarning?.(
          `${flag} matches nothing; a path counts from the root of the tree`,
        );
      else if (typeOf(file) === REGULAR) await this.settle(file.index, NOTHING);
      else if (!file.isDirectory)
        throw invalidOption(`${flag} names a ${typeName(file)}; only a file or a directory can be emptied`);
    }
  }

  private async applyByPlace(): Promise<void> {
    const { tree, table } = this;
    const formats = this.formats.filter(({ at }) => at);
    const toRead: [Row, FileFormat][] = [];
    for (const row of rowsBelow(tree, formats.length > 0 ? STATE_DIRECTORIES : [])) {
      const file = new Row(table, row);
      const format = ruledFormatOf(formats, { path: file.path, size: file.size, head: NOTHING });
      if (format === JOURNAL) this.dropped.add(row);
      else if (!format || typeOf(file) !== REGULAR || this.changed.has(row)) continue;
      else if (format.rule!.always) await this.apply(format, row, NOTHING);
      else if (file.size <= MAX_EDITED) toRead.push([file, format]);
      await pause(this.reading.request.run);
    }
    const { data } = this.reading;
    this.checkHeld(toRead.find(([file]) => file.isExternal)?.[0].index);
    await data.gather(toRead.map(([file]) => file));
    for (const [file, format] of toRead) await this.apply(format, file.index, data.bytesOf(file));
  }

  private async applyByBytes(links: Map<number, number[]>): Promise<void> {
    const { table, changed, dropped } = this;
    const formats = this.formats.filter(({ at }) => !at);
    if (formats.length === 0) return;
    const isOpen = (row: number): boolean => !changed.has(row) && !dropped.has(row);
    const files = table.where((row) => table.form[row] !== 0 && (links.has(row) || isOpen(row)));
    const huge = files.filter((row) => table.size[row]! > MAX_EDITED);
    if (huge.length > 0)
      this.reading.request.run.onWarning?.(
        `--normalize edits no file over 1 GiB, and so not ${somePaths(table, huge)}`,
      );
    this.checkHeld(files.find((row) => table.form[row] === EXTERNAL));
    const formatOf = (row: number, head: Buffer): FileFormat | undefined =>
      ruledFormatOf(formats, { path: '', size: table.size[row]!, head });
    const sieve = {
      length: RULE_HEAD,
      passes: (row: number, head: Buffer) => formatOf(row, head) !== undefined,
    };
    const rows = huge.length > 0 ? files.filter((row) => table.size[row]! <= MAX_EDITED) : files;
    for await (const [row, data] of this.reading.data.sift(table, rows, sieve)) {
      const format = formatOf(row, data.subarray(0, RULE_HEAD));
      // The data is checked by now, but the head that chose it was not.
      if (!format) throw sourceChanged(show(table.path(row)));
      for (const name of links.get(row) ?? [row]) if (isOpen(name)) await this.apply(format, name, data);
    }
  }

  private checkHeld(row: number | undefined): void {
    const { data, content } = this.reading;
    if (row === undefined || data.isHeld) return;
    const path = show(this.table.path(row));
    throw new ComposefsError(
      'UNSUPPORTED',
      `--normalize needs the data of ${path}, and ${content.traits.noun} does not hold it; give what it was made from, or use a command with a --store that has it`,
      { path },
    );
  }

  private async apply(format: FileFormat, row: number, data: Buffer): Promise<void> {
    const outcome = await applyRule(format, data, { ...this.setting, path: this.table.path(row) });
    if (outcome && format.rule!.wasStale?.(outcome)) upsert(this.stale, format, () => []).push(row);
    if (outcome === 'left-out') this.dropped.add(row);
    else if (outcome) await this.settle(row, outcome);
  }

  /** Notes a name's new data, and sends it to the store or keeps it, if the job may need it. */
  private async settle(row: number, data: Buffer): Promise<void> {
    const { request, data: source } = this.reading;
    const { writer, hash, run } = request;
    const size = data.length;
    const isOnePiece = size <= ALGORITHMS[hash].pieceSize;
    const digest =
      size > INLINE_THRESHOLD &&
      (isOnePiece ? digestOfPiece(hash, data) : await paced(verityDigest([data], hash), run));
    this.changed.set(row, { size, bytes: digest ? Buffer.from(digest, 'hex') : data });
    if (!digest) return;
    if (source.isWanted) source.edited.keep(digest, data);
    if (!writer || (await writer.claimObjects([{ digest, size }])).length === 0) return;
    const copy = new Copy(writer, this.table.path(row));
    copy.write(data);
    copy.keep({ digest, size });
    copy.discard();
  }

  private warnOfSignatures(): void {
    const { table } = this;
    const signed = [...this.changed.keys()].filter((row) =>
      table
        .xattrsOf(table.primary[row]!)
        .some(({ name }) => name === 'security.ima' || name === 'security.evm'),
    );
    if (signed.length > 0)
      this.reading.request.run.onWarning?.(
        `the options change the data of ${somePaths(table, signed)}, so its IMA or EVM signature no longer holds; sign the files of "cfs export" instead`,
      );
  }

  /** A copy of the tree with the new data. Names that no longer have the same data no longer share an inode. */
  private *withNewData(links: Map<number, number[]>): Steps<SortedTree> {
    const { changed } = this;
    if (changed.size === 0) return this.tree;
    const table = this.table.copy(this.table.count);
    for (const [inode, names] of links) {
      const alike = new Map<string | undefined, number[]>();
      for (const name of names) upsert(alike, changed.get(name)?.bytes.toString('hex'), () => []).push(name);
      if (alike.size === 1) continue;
      for (const some of alike.values()) {
        makePrimary(table, some, some.includes(inode) ? inode : some[0]);
        table.nlink[table.primary[some[0]!]!] = some.length;
      }
    }
    yield* forEach(changed, ([row, { size, bytes }]) => {
      table.size[row] = size;
      table.form[row] = size === 0 ? 0 : INLINE;
      table.digestLength[row] = 0;
      if (size > INLINE_THRESHOLD) table.setObject(row, viewOf(bytes), 0, bytes.length);
      else table.setData(row, viewOf(bytes), 0, size);
    });
    return this.tree.over(table);
  }
}

export const normalize = (reading: Reading, tree: SortedTree, image: ImageOptions): Promise<SortedTree> =>
  new Normalizer(reading, tree, image).run();
