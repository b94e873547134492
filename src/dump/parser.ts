import { asBytes, bytesAt, type Bytes } from '../base/bytes.js';
import { ComposefsError } from '../base/errors.js';
import { plural, quote } from '../base/escape.js';
import { SavedText } from '../base/text.js';
import { DIRECTORY, isDirectory, TYPE_MASK, type Directory } from '../tree/inode.js';
import { MAX_DEPTH, MAX_ENTRIES, nameFault, TOO_DEEP, TOO_MANY } from '../tree/limits.js';
import { lookUp } from '../tree/walk.js';
import { InodeParser, parseMode } from './fields.js';
import { PendingLinks } from './hardlinks.js';
import { DIGEST, dumpError, Line, MODE, PATH, PAYLOAD } from './line.js';

const MAX_LINE = 8 << 20;
const [TAB, NEWLINE, RETURN, SPACE] = [9, 10, 13, 32];

/** Builds a tree from a dump that arrives in chunks. */
export class DumpParser {
  entries = 0;
  private readonly decoder = new SavedText('INVALID_DUMP');
  private readonly line: Line = new Line();
  private readonly inodes: InodeParser;
  private readonly links = new PendingLinks();
  private root: Directory | undefined;
  private lastParent: { path: string; directory: Directory } | undefined;
  /** The start of a line that the last chunk left open. */
  private open: Buffer[] = [];
  private openLength = 0;

  constructor(private readonly strict = false) {
    this.inodes = new InodeParser(this.line, strict);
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
  }

  finish(): Directory {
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
    if (!this.root)
      throw new ComposefsError(
        'INVALID_DUMP',
        'the dump is empty: it needs at least a line for the root, "/"',
      );
    this.links.resolve(this.root);
    return this.root;
  }

  private hold(part: Buffer): void {
    this.open.push(part);
    this.openLength += part.length;
    if (this.openLength > MAX_LINE)
      throw dumpError(
        this.line.number + 1,
        undefined,
        `it is longer than the limit of ${MAX_LINE >> 20} MiB`,
      );
  }

  private parseLines(data: Buffer): void {
    const { line } = this;
    const text = bytesAt(data, 0, data.length);
    const nul = data.indexOf(0);
    for (let start = 0, next = 0; start < text.length; start = next) {
      let end = text.indexOf('\n', start);
      next = end + 1;
      line.number++;
      if (nul >= 0 && nul < end)
        throw dumpError(line.number, undefined, 'it holds a raw NUL byte, which a dump writes as \\x00');
      while (end > start && (data[end - 1] === SPACE || data[end - 1] === RETURN)) end--;
      if (end === start || (data[end - 1] === TAB && /^[ \t\r]*$/.test(text.slice(start, end)))) continue;
      line.split(text, start, end);
      this.parseLine();
    }
  }

  private parseLine(): void {
    const line: Line = this.line;
    const isLink = line.fieldCount > MODE && line.startsWith(MODE, '@');
    if (line.fieldCount <= (isLink ? PAYLOAD : DIGEST)) {
      line.fail(
        line.fieldCount,
        `the field is missing: the line has ${plural(line.fieldCount, 'field')}, and needs ${(isLink ? PAYLOAD : DIGEST) + 1}`,
      );
    }
    if (++this.entries > MAX_ENTRIES) line.fail(undefined, TOO_MANY);
    const inode = isLink ? undefined : this.inodes.parse();
    const path = line.unescape(PATH, line.raw(PATH));

    if (path === '/' || !this.root) {
      if (path !== '/') line.fail(PATH, `the first line must be the root, "/", not ${quote(path)}`);
      if (this.root) line.fail(PATH, 'the root comes twice');
      if (!isDirectory(inode)) line.fail(MODE, 'the root must be a directory');
      this.root = inode;
      return;
    }

    const slash = path.lastIndexOf('/');
    const name = asBytes(path.slice(slash + 1));
    const fault =
      name === '' && path !== ''
        ? `${quote(path)} ends in a slash, which only the root may`
        : nameFault(name);
    if (fault) line.fail(PATH, fault);
    const parent = this.findParent(path.slice(0, slash + 1), this.root);
    const { size } = parent.children;
    if (inode) parent.children.set(name, inode);
    else this.addLink(parent, name);
    if (parent.children.size === size) line.fail(PATH, `${quote(path)} comes twice`);
  }

  private addLink(parent: Directory, name: Bytes): void {
    const line: Line = this.line;
    if ((parseMode(line, true) & TYPE_MASK) === DIRECTORY)
      line.fail(MODE, 'a directory cannot be a hardlink');
    const target = line.optional(PAYLOAD);
    if (!target) line.fail(PAYLOAD, 'a hardlink needs the path of its target');
    this.links.add({ line: line.number, parent, name, target });
  }

  private findParent(path: string, root: Directory): Directory {
    if (path === this.lastParent?.path) return this.lastParent.directory;
    const line: Line = this.line;
    const names = path.split('/').filter(Boolean) as Bytes[];
    if (names.length >= MAX_DEPTH) line.fail(PATH, TOO_DEEP);
    const directory = lookUp(root, names);
    if (!isDirectory(directory)) {
      line.fail(
        PATH,
        names.map(nameFault).find(Boolean) ??
          `its parent ${quote(path)} ${directory ? 'is not a directory' : 'must come on an earlier line'}`,
      );
    }
    this.lastParent = { path, directory };
    return directory;
  }
}
