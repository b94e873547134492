// Builds the tree that GNU cpio would unpack from one archive, or from several in turn. docs/sources.md has the rules.
import { plural, show } from '../../../base/escape.js';
import { Pool } from '../../../base/pool.js';
import { CpioReader, type CpioEntry } from '../../../formats/cpio/reader.js';
import { checkNoStrayData } from '../../../formats/input/decompress.js';
import { TreeEditor } from '../../../formats/tree/editor.js';
import { dataFault, expansionFault } from '../../../formats/tree/limits.js';
import {
  deviceNumber,
  DIRECTORY,
  isDevice,
  REGULAR,
  SYMLINK,
  typeOf,
} from '../../../formats/tree/metadata.js';
import type { SortedTree } from '../../../formats/tree/sorted-tree.js';
import type { Table } from '../../../formats/tree/table.js';
import { paced } from '../../../system/process/pace.js';
import type { ByteStream } from '../../../system/streams/byte-stream.js';
import type { ReadRequest } from '../source.js';
import { ArchiveIntake } from './intake.js';
import { addEntryRow } from './entries.js';
import { ReplacedEntries } from './metadata-bytes.js';
import { TreeBuilder } from './tree-builder.js';

/** Neither GNU cpio nor Linux removes a directory that holds something. They leave out the entry that would replace it. */
class CpioEditor extends TreeEditor {
  /** The directories that stayed, once for each entry that was left out. */
  readonly spared: number[] = [];
  private readonly filled = new Set<number>();

  override placeBytes(row: number, parent: number, view: DataView, start: number, length: number): void {
    const existing = this.findBytes(parent, view, start, length);
    this.filled.add(parent);
    if (this.filled.has(existing)) this.spared.push(existing);
    else super.placeBytes(row, parent, view, start, length);
  }
}

const LINKED_COLUMNS = ['mode', 'uid', 'gid', 'rdev'] as const;

/** Finds the entries that are names of one file. The file lies in the row of the first. */
class Hardlinks {
  private readonly firstRows = new Map<string, number>();
  private archive = 0;
  /** The later names that state something of their own, which may be at odds with their file. */
  private readonly doubtful: { row: number; differs: boolean }[] = [];

  constructor(private readonly table: Table) {}

  /** Links the entry's row if its file came before. Gives the row that is to get the entry's data. */
  link({ header, archive }: CpioEntry, row: number): number {
    const { table, firstRows } = this;
    const type = typeOf(header);
    if (header.nlink < 2 || type === DIRECTORY || type === SYMLINK) return row;
    if (archive !== this.archive) firstRows.clear();
    this.archive = archive;
    const key = `${header.diskMajor} ${header.diskMinor} ${header.inode} ${type}`;
    const first = firstRows.get(key) ?? row;
    firstRows.set(key, first);
    if (first === row) return row;
    table.primary[row] = first;
    const differs = LINKED_COLUMNS.some((column) => table[column][row] !== table[column][first]);
    // A regular file is made by the first entry that has data, or else by the last.
    const makesFile = type === REGULAR && table.size[first] === 0;
    if (differs || (!makesFile && header.size > 0)) this.doubtful.push({ row, differs });
    if (!makesFile) return row;
    table.copyInode(row, first);
    table.size[row] = 0;
    return first;
  }

  /** The rows whose entries are at odds with another of their file. To be called when all data has been hashed. */
  conflicts(): number[] {
    const { table } = this;
    // An external file's data column has the name of its object.
    const hasOtherData = (row: number): boolean =>
      table.size[row] !== table.size[table.primary[row]!] ||
      table.data(row) !== table.data(table.primary[row]!);
    return this.doubtful.filter(({ row, differs }) => differs || hasOtherData(row)).map(({ row }) => row);
  }
}

/** Fills a row with all but a file's data. Gives what is wrong with the entry, if anything. */
function fillRow(table: Table, row: number, { header, target }: CpioEntry): string | undefined {
  const type = typeOf(header);
  // Linux gives every symlink the same mode.
  table.mode[row] = type | (type === SYMLINK ? 0o777 : header.mode & 0o7777);
  table.uid[row] = header.uid;
  table.gid[row] = header.gid;
  table.secondsLow[row] = header.mtime;
  if (type === REGULAR) table.size[row] = header.size;
  else if (type === SYMLINK) {
    table.dataAt[row] = table.pool.addText(target);
    table.dataLength[row] = target.length;
    return dataFault(table, row);
  } else if (isDevice(header)) {
    const { major, minor } = header;
    if (major > 0xfff || minor > 0xfffff) return `its device number ${major}:${minor} is too large for Linux`;
    table.rdev[row] = deviceNumber(major, minor);
  }
  return undefined;
}

export async function readCpio(stream: ByteStream, request: ReadRequest): Promise<SortedTree> {
  const { image, run } = request;
  const editor = new CpioEditor();
  const { table, spared } = editor;
  const builder = new TreeBuilder(undefined, editor);
  const [hardlinks, replaced] = [new Hardlinks(table), new ReplacedEntries(editor)];
  const intake = new ArchiveIntake(stream, table, request);
  const reader: CpioReader = new CpioReader(intake.buffer, {
    mayLackEnd: image.allowMissingEnd,
    metadataFault: (bytes, entries) => (stream.isUnpacked ? expansionFault(bytes, entries) : undefined),
  });
  const paths = new Pool(256);
  const refuse = (fault: string): never => reader.refuse(fault);
  let count = 0;
  await intake.during(() =>
    reader.readAll((entry) => {
      const row = addEntryRow(table, ++count, refuse);
      const fault = fillRow(table, row, entry);
      if (fault) refuse(fault);
      const dataRow = hardlinks.link(entry, row);
      paths.size = 0;
      paths.addText(entry.path);
      builder.add({ row, paths, start: 0, end: paths.size, offset: entry.offset });
      replaced.check(refuse);
      if (typeOf(entry.header) !== REGULAR || entry.header.size === 0) return undefined;
      return intake.add(dataRow, paths, reader.tally)?.then((isWhole) => isWhole || reader.truncated());
    }),
  );
  checkNoStrayData(stream);

  const warnOf = (rows: number[], what: string): void => {
    const more = rows.length > 1 ? ` (and ${plural(rows.length - 1, 'more entry', 'more entries')})` : '';
    if (rows.length > 0) run.onWarning?.(`${show(table.path(rows[0]!))}${more}: ${what}`);
  };
  warnOf(
    hardlinks.conflicts(),
    'the names of this hardlinked file differ in data or metadata; it is read as GNU cpio would, and Linux may unpack it otherwise',
  );
  warnOf(spared, 'the entry is left out, because a directory that is not empty has its path');
  return (await paced(editor.finish(), run)).tree;
}
