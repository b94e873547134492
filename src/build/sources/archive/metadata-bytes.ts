// Counts the memory that entries hold beyond their rows: names, link targets and xattrs. A row is never taken back.
import { sum } from '../../../base/lists.js';
import type { Refuse } from '../../../formats/tar/pax.js';
import type { TreeEditor } from '../../../formats/tree/editor.js';
import type { Xattrs } from '../../../formats/tree/metadata.js';
import type { Table } from '../../../formats/tree/table.js';

const MAX_REPLACED = 256 << 20;
/** To find the replaced entries takes a pass over all rows, so there are at least this many new bytes between two. */
const LEAST_STEP = 16 << 20;
/** What an xattr takes besides its name and value. */
const XATTR_BYTES = 64;
const MAX_POOL = 2 ** 31;

/** A file's content or digest is not counted, because it is short. */
const bytesOfRow = (table: Table, row: number): number =>
  table.nameLength[row]! + (table.form[row] === 0 ? table.dataLength[row]! : 0);

const bytesOfXattrs = (xattrs: Xattrs): number =>
  sum(xattrs, ({ name, value }) => XATTR_BYTES + name.length + value.length);

/** The running count for a table that grows. */
export class MetadataBytes {
  private bytes = 0;
  private rows = 0;
  private lists = 0;

  constructor(private readonly table: Table) {}

  total(): number {
    const { table } = this;
    while (this.rows < table.count) this.bytes += bytesOfRow(table, this.rows++);
    while (this.lists < table.xattrLists.length) this.bytes += bytesOfXattrs(table.xattrLists[this.lists++]!);
    return this.bytes;
  }
}

/** Refuses an archive that piles up entries which are no longer in its tree. */
export class ReplacedEntries {
  private readonly all: MetadataBytes;
  private nextCheck = MAX_REPLACED;

  constructor(private readonly editor: TreeEditor) {
    this.all = new MetadataBytes(editor.table);
  }

  /** To be called after each entry. */
  check(refuse: Refuse): void {
    if (this.editor.table.pool.size > MAX_POOL)
      refuse('the names and targets pass the limit of an image, 2 GiB');
    const total = this.all.total();
    if (total <= this.nextCheck) return;
    const replaced = total - this.bytesInTree();
    if (replaced > MAX_REPLACED)
      refuse(`the names, targets and xattrs of replaced entries pass the limit of ${MAX_REPLACED >> 20} MiB`);
    this.nextCheck = total + Math.max(MAX_REPLACED - replaced, LEAST_STEP);
  }

  private bytesInTree(): number {
    const { table } = this.editor;
    const isUsed = new Uint8Array(table.xattrLists.length);
    let bytes = 0;
    for (const row of this.editor.rowsInTree()) {
      bytes += bytesOfRow(table, row);
      isUsed[table.xattrs[table.primary[row]!]!] = 1;
    }
    return (
      bytes +
      sum(
        table.xattrLists.filter((_, index) => isUsed[index]),
        bytesOfXattrs,
      )
    );
  }
}
