// What a package is, and what the reader of one kind of package database must do.
import { decodeSavedText } from '../../base/text.js';
import { DIRECTORY, REGULAR } from '../tree/metadata.js';
import { rowAt } from '../tree/row.js';
import type { SortedTree } from '../tree/sorted-tree.js';

/** An array cannot hold many more lines than this has bytes. */
const MAX_TEXT_MIB = 100;

export const MANAGERS = ['dpkg', 'rpm', 'apk', 'pacman', 'python', 'npm'] as const;

export type Manager = (typeof MANAGERS)[number];

/** An installed package, as its database has it. Every string is bytes. */
export interface Package {
  manager: Manager;
  name: string;
  version: string;
  /** What tells it from others of its name: its architecture, or for Python and npm the directory that holds it. */
  variant: string;
  /** The paths that it claims. They may lead through symlinks, and need not exist. */
  paths: string[];
  /** A directory that is the package's with all below it, unless a package further down has that. */
  folder?: string | undefined;
}

/** The way to the data of the files that a database has chosen. It throws `Unreadable`. */
export type ReadFile = (row: number) => Buffer;

/** One database in a tree. For Python and npm, each package is a database of its own. */
export interface Database {
  /** Its path, for messages. */
  place: string;
  /** The rows of the files that `read` may ask for. */
  files: number[];
  /** The paths that the package manager writes for itself, with all below them. A system's `place` is one too. */
  own: string[];
  read: (file: ReadFile) => Package[] | Promise<Package[]>;
}

/** One line of the table of package managers. */
export interface PackageManager {
  name: Manager;
  /** Whether it manages the whole system. Its packages then have one database, and an architecture each. */
  isSystem: boolean;
  find(tree: SortedTree): Database[];
  /** Negative if `a` is the older version. Zero if the two rank alike, or if either is not valid. */
  compare(a: string, b: string): number;
}

/** A database is damaged or of an unknown kind, or its data is not at hand. */
export class Unreadable extends Error {}

export function demand(condition: unknown, fault: string): asserts condition {
  if (!condition) throw new Unreadable(fault);
}

/** The row of a regular file or a directory, following symlinks. */
export function rowOfType(tree: SortedTree, path: string, type = REGULAR): number | undefined {
  const row = rowAt(tree, path, true);
  return row !== undefined && tree.table.type(tree.table.primary[row]!) === type ? row : undefined;
}

/** The names and rows in the directory at a path. There are none if it is absent. */
export function childrenAt(tree: SortedTree, path: string): [name: string, row: number][] {
  const directory = rowOfType(tree, path, DIRECTORY);
  return Array.from(directory === undefined ? [] : tree.of(directory), (row) => [tree.table.name(row), row]);
}

/** The rows of the directories whose names pass the test. */
export function directoriesNamed({ table }: SortedTree, passes: (name: string) => boolean): number[] {
  return table.where((row) => table.type(row) === DIRECTORY && passes(table.name(row)));
}

/** The lines of a text file, without their ends. */
export function textLines(data: Buffer): string[] {
  demand(data.length <= MAX_TEXT_MIB * 2 ** 20, `it has more than ${MAX_TEXT_MIB} MiB of text in a file`);
  demand(!data.includes(0), 'it has a NUL byte, and so is not text');
  const text = decodeSavedText(data, 'INVALID_CONFIG').toString('latin1');
  return text.split(text.includes('\r') ? /\r?\n/ : '\n');
}

/** The runs of lines between blank ones, each with the number of its first line. */
export function* paragraphsOf(data: Buffer): Generator<[lines: string[], number: number]> {
  const lines = textLines(data);
  demand(lines.at(-1) === '', 'it ends in the middle of a line');
  for (let start = 0, at = 0; at < lines.length; at++) {
    if (lines[at] !== '') continue;
    if (at > start) yield [lines.slice(start, at), start + 1];
    start = at + 1;
  }
}
