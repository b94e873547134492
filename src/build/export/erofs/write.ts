// Writes an EROFS image that holds its own data.
import { BLOCK } from '../../../base/algorithms.js';
import { viewOf } from '../../../base/pool.js';
import type { RunOptions } from '../../../base/run.js';
import { forEach, type Steps } from '../../../base/steps.js';
import { INODE_SLOT } from '../../../formats/erofs/records.js';
import { writeGroup } from '../../../formats/erofs/write/dirents.js';
import { entrySize, writeEntry } from '../../../formats/erofs/write/xattr-pairs.js';
import { DIRECTORY } from '../../../formats/tree/metadata.js';
import { Appender, type Seekable } from '../../../system/files/seekable.js';
import { paced, pause } from '../../../system/process/pace.js';
import type { Part } from '../../sources/data-reader.js';
import type { ExportInput } from '../format.js';
import { writeClusters } from './compressed-files.js';
import { noteHiddenXattrs } from './hidden-xattrs.js';
import { OPEN_BLOCKS, PlainLayout } from './layout.js';
import { superblock, writeInode, type Volume } from './records.js';

const INODE_WINDOW = 4 << 20;

/**
 * Writes the inodes in their order, with their tails and blocks. Each inode lies near the one before, so only a sliding
 * window of the inode area is in memory.
 */
class InodeWriter {
  readonly blocks: Appender;
  private readonly window = Buffer.alloc(INODE_WINDOW);
  private readonly view = viewOf(this.window);
  private start = 0;
  private next = 0;

  constructor(
    private readonly layout: PlainLayout,
    private readonly output: Seekable,
  ) {
    this.blocks = new Appender(output, layout.dataStart);
  }

  /** Adds a part of a file that is not compressed. The parts must come in the order of their inodes. */
  addData({ row, offset, at, length }: Part, data: Buffer): void {
    const { order, nids, heads, tails, sizes } = this.layout;
    while (order.rows[this.next - 1] !== row) this.addInode();
    const isLast = offset + length === sizes[row];
    const inBlocks = length - (isLast ? tails[row]! : 0);
    if (inBlocks > 0) this.blocks.add(data.subarray(at, at + inBlocks));
    if (inBlocks % BLOCK > 0) this.blocks.addZeros(BLOCK - (inBlocks % BLOCK));
    if (inBlocks < length)
      data.copy(this.window, nids[row]! * INODE_SLOT + heads[row]! - this.start, at + inBlocks, at + length);
  }

  *finish(): Steps {
    const { order, inodesEnd } = this.layout;
    yield* forEach(order.rows.subarray(this.next), () => this.addInode());
    this.slideTo(inodesEnd);
    this.output.writeAt(this.window.subarray(0, inodesEnd - this.start), this.start);
  }

  /** Moves the window on until it has room at `position`. The index of a large file can be longer than the window. */
  private slideTo(position: number): void {
    const { window } = this;
    while (position - this.start > INODE_WINDOW / 2) {
      const done = Math.min(INODE_WINDOW, position - (position % BLOCK) - OPEN_BLOCKS * BLOCK - this.start);
      this.output.writeAt(window.subarray(0, done), this.start);
      window.copyWithin(0, done).fill(0, INODE_WINDOW - done);
      this.start += done;
    }
  }

  private addInode(): void {
    const { layout } = this;
    const row = layout.order.rows[this.next]!;
    const position = layout.nids[row]! * INODE_SLOT;
    this.slideTo(position);
    writeInode(this.view, position - this.start, layout, this.next++);
    for (let group = 0; layout.table.type(row) === DIRECTORY && group < layout.blocksOf(row); group++) {
      const block = Buffer.alloc(BLOCK);
      writeGroup(viewOf(block), 0, layout, row, group);
      this.blocks.add(block);
    }
  }
}

async function writeSharedXattrs(
  { shared, xattrStart, dataStart }: PlainLayout,
  output: Seekable,
  run: RunOptions,
): Promise<void> {
  const area = new Appender(output, xattrStart);
  for (const pair of shared.pairs) {
    const entry = Buffer.alloc(entrySize(pair));
    writeEntry(entry, 0, pair);
    area.add(entry);
    await pause(run);
  }
  area.addZeros(dataStart - area.position);
  area.flush();
}

export async function writeErofs(
  { tree, reader, omissions }: ExportInput,
  output: Seekable,
  volume: Volume,
  run: RunOptions,
): Promise<void> {
  const { compression } = volume;
  const layout = await paced(PlainLayout.of(tree, compression?.codec), run);
  const { table, order, sizes, isRepeat } = layout;
  await paced(noteHiddenXattrs(table, order.rows, omissions), run);
  reader.standsForOthers = (row) => layout.isRepeated[row] === 1;
  const inodes = new InodeWriter(layout, output);
  const rows = order.rows.filter(
    (row) => sizes[row]! > 0 && table.type(row) !== DIRECTORY && !layout.isCompressed(row) && !isRepeat[row],
  );
  for await (const { data, parts } of reader.windows(rows))
    for (const part of parts) inodes.addData(part, data);
  await paced(inodes.finish(), run);
  await writeSharedXattrs(layout, output, run);
  if (compression) await writeClusters(layout, reader, output, inodes.blocks, compression, run);
  inodes.blocks.flush();
  output.writeAt(superblock(layout, volume, inodes.blocks.position), 0);
}
