// Parses a dump, the text form of a tree with a line for each name. See composefs-dump(5).
import { ComposefsError } from '../../base/errors.js';
import { quote } from '../../base/escape.js';
import type { Steps } from '../../base/steps.js';
import { SavedText } from '../../base/text.js';
import { SortedTree } from '../tree/sorted-tree.js';
import { DIRECTORY, TYPE_MASK } from '../tree/metadata.js';
import { MAX_ENTRIES, TOO_MANY } from '../tree/limits.js';
import { Table } from '../tree/table.js';
import { InodeParser, parseMode } from './fields.js';
import { resolveLinks, UNRESOLVED } from './hardlinks.js';
import { dumpError, Line, MODE_FIELD, NLINK_FIELD, PATH_FIELD, PAYLOAD_FIELD, SIZE_FIELD } from './line.js';
import { PathParser } from './paths.js';

const MAX_LINE = 8 << 20;
/** The most bytes that names, payloads, contents and digests may take together. */
const MAX_BYTES = 2 ** 31;
const TAB = 9,
  NEWLINE = 10,
  RETURN = 13,
  SPACE = 32,
  AT_SIGN = 64;

/** Builds a table from a dump that arrives in chunks. It keeps no chunk. */
export class DumpParser {
  private readonly decoder = new SavedText('INVALID_DUMP');
  private readonly line: Line = new Line();
  private readonly table: Table;
  private readonly paths: PathParser;
  private readonly inodes: InodeParser;
  private readonly links: number[] = [];
  /** The start of a line that the last chunk left open. */
  private open: Buffer[] = [];
  private openLength = 0;

  /** `size` is the dump's length in bytes, if known, from which the table's size is guessed. */
  constructor(
    private readonly strict = false,
    size = 0,
    takesUnsignedTimes = false,
  ) {
    const guess = Math.min(size, 1 << 28);
    this.table = new Table(guess >> 7, (guess >> 3) * 5);
    this.paths = new PathParser(this.line, this.table);
    this.inodes = new InodeParser(this.line, this.table, strict, takesUnsignedTimes);
  }

  push(chunk: Buffer, isLast = false): void {
    const data = this.decoder.push(chunk, isLast);
    const firstEnd = data.indexOf(NEWLINE) + 1;
    const lastEnd = data.lastIndexOf(NEWLINE) + 1;
    if (firstEnd > 0) {
      this.hold(data.subarray(0, firstEnd));
      this.parseLines(Buffer.concat(this.open));
      this.parseLines(data.subarray(firstEnd, lastEnd));
      this.open = [];
      this.openLength = 0;
    }
    this.hold(data.subarray(lastEnd));
    if (this.table.pool.size > MAX_BYTES)
      throw dumpError(this.line.number, undefined, 'the names and contents so far pass the limit of 2 GiB');
  }

  get entries(): number {
    return this.table.count;
  }

  *finish(): Steps<SortedTree> {
    const { table } = this;
    this.push(Buffer.alloc(0), true);
    if (this.openLength > 0) {
      if (this.strict)
        throw dumpError(
          this.line.number + 1,
          undefined,
          'the final newline is missing, which strict mode refuses',
        );
      this.parseLines(Buffer.concat([...this.open, Buffer.of(NEWLINE)]));
    }
    if (table.count === 0)
      throw new ComposefsError(
        'INVALID_DUMP',
        'the dump is empty: it needs at least a line for the root, "/"',
      );
    const tree = yield* SortedTree.sorted(table);
    const { repeated } = tree;
    if (repeated !== undefined)
      throw dumpError(table.line[repeated]!, PATH_FIELD, `${quote(table.path(repeated))} comes twice`);
    yield* resolveLinks(tree, this.links, (path) => this.paths.findDirectory(path));
    return tree;
  }

  private hold(part: Buffer): void {
    this.open.push(Buffer.from(part));
    this.openLength += part.length;
    if (this.openLength > MAX_LINE)
      throw dumpError(
        this.line.number + 1,
        undefined,
        `it is longer than the limit of ${MAX_LINE >> 20} MiB`,
      );
  }

  /** Parses whole lines: `data` ends in a newline. */
  private parseLines(data: Buffer): void {
    const { line } = this;
    const nul = data.indexOf(0);
    this.table.pool.reserve(data.length);
    line.use(data);
    for (let start = 0; start < data.length;) {
      const newline = line.findNewline(start);
      line.number++;
      if (nul >= 0 && nul < newline)
        throw dumpError(line.number, undefined, 'it holds a raw NUL byte, which a dump writes as \\x00');
      let end = newline;
      while (end > start && (data[end - 1] === SPACE || data[end - 1] === RETURN)) end--;
      line.open(start, end);
      if (end > start && !(data[end - 1] === TAB && /^[ \t\r]*$/.test(data.toString('latin1', start, end))))
        this.parseLine();
      start = newline + 1;
    }
  }

  private parseLine(): void {
    const { line, table, paths } = this;
    paths.read();
    const size = line.signed();
    const isLink = line.accept(AT_SIGN);
    if (Number.isNaN(size) && !isLink) line.refuse(SIZE_FIELD, 'is not a decimal number');
    const mode = parseMode(line);
    const isDirectory = (mode & TYPE_MASK) === DIRECTORY;
    if (isLink && isDirectory) line.fail(MODE_FIELD, 'a directory cannot be a hardlink');
    if (table.count >= MAX_ENTRIES) line.fail(undefined, TOO_MANY);

    const row = table.count === 0 || paths.isRoot ? this.addRoot(isDirectory) : paths.addRow(isDirectory);
    table.line[row] = line.number;
    if (isLink) this.parseLink(row);
    else this.inodes.parse(row, mode, size);
  }

  private addRoot(isDirectory: boolean): number {
    const { line, table, paths } = this;
    if (table.count > 0) line.fail(PATH_FIELD, 'the root comes twice');
    if (!paths.isRoot)
      line.fail(PATH_FIELD, `the first line must be the root, "/", not ${quote(paths.text)}`);
    if (!isDirectory) line.fail(MODE_FIELD, 'the root must be a directory');
    return table.add(0, 0, 0);
  }

  private parseLink(row: number): void {
    const { line, table } = this;
    const { pool } = table;
    for (let field = NLINK_FIELD; field < PAYLOAD_FIELD; field++) line.skip();
    const length = line.acceptAbsent() ? 0 : line.copy(PAYLOAD_FIELD, pool, pool.size);
    if (length === 0) line.fail(PAYLOAD_FIELD, 'a hardlink needs the path of its target');
    table.primary[row] = UNRESOLVED;
    table.dataAt[row] = pool.size;
    table.dataLength[row] = length;
    pool.size += length;
    this.links.push(row);
  }
}
