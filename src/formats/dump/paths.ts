// Parses the PATH of a dump's line, and finds the directory that it lies in.
import { quote } from '../../base/escape.js';
import { Pool, sameBytes } from '../../base/pool.js';
import { MAX_DEPTH, MAX_NAME, nameFault, TOO_DEEP } from '../tree/limits.js';
import type { Table } from '../tree/table.js';
import { PATH_FIELD, type Line } from './line.js';

const DOT = 46,
  SLASH = 47;

const normalise = (path: string): string =>
  path.startsWith('/') && path.endsWith('/') && !path.includes('//')
    ? path
    : `/${path}/`.replace(/\/+/g, '/');

/** Gives each line's PATH a row in its directory. A repeated name is found later, when the rows are sorted. */
export class PathParser {
  private readonly path = new Pool(4096);
  private readonly parentPath = new Pool(4096);
  private length = 0;
  private hadEscape = false;
  /** The directories so far, by path with a slash at both ends. */
  private readonly directories = new Map([['/', { row: 0, depth: 0 }]]);
  /** The directory that `parentPath` names. */
  private last = { row: 0, depth: 0 };

  constructor(
    private readonly line: Line,
    private readonly table: Table,
  ) {}

  read(): void {
    const { line } = this;
    this.path.reserve(line.end - line.at);
    this.length = line.copy(PATH_FIELD, this.path, 0);
    this.hadEscape = line.hadEscape;
  }

  get isRoot(): boolean {
    return this.length === 1 && this.path.data[0] === SLASH;
  }

  get text(): string {
    return this.path.text(0, this.length);
  }

  addRow(isDirectory: boolean): number {
    const { length, table, parentPath } = this;
    const { data: path, view } = this.path;
    let start = length;
    while (start > 0 && path[start - 1] !== SLASH) start--;
    const nameLength = length - start;
    if (
      nameLength === 0 ||
      nameLength > MAX_NAME ||
      this.hadEscape ||
      (nameLength <= 2 && path[start] === DOT)
    )
      this.checkName(start);

    if (parentPath.size !== start || !sameBytes(parentPath.view, 0, view, 0, start))
      this.enter(this.path.text(0, start));
    const row = table.add(this.last.row, table.pool.add(view, start, nameLength), nameLength);
    if (isDirectory) this.addDirectory(row);
    return row;
  }

  findDirectory(path: string): number | undefined {
    return this.directories.get(normalise(path))?.row;
  }

  private checkName(start: number): void {
    const { text } = this;
    const fault = text.endsWith('/')
      ? `${quote(text)} ends in a slash, which only the root may`
      : nameFault(text.slice(start));
    if (fault) this.line.fail(PATH_FIELD, fault);
  }

  private addDirectory(row: number): void {
    const { directories } = this;
    const { size } = directories;
    directories.set(normalise(`${this.text}/`), { row, depth: this.last.depth + 1 });
    if (directories.size === size) this.line.fail(PATH_FIELD, `${quote(this.text)} comes twice`);
  }

  private enter(path: string): void {
    const line: Line = this.line;
    const found = this.directories.get(normalise(path));
    if (!found) {
      const fault = path.split('/').filter(Boolean).map(nameFault).find(Boolean);
      line.fail(PATH_FIELD, fault ?? `its parent ${quote(path)} must be a directory on an earlier line`);
    }
    if (found.depth >= MAX_DEPTH) line.fail(PATH_FIELD, TOO_DEEP);
    this.last = found;
    this.parentPath.size = 0;
    this.parentPath.add(this.path.view, 0, path.length);
  }
}
