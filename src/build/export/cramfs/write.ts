// Writes a cramfs image: each file's compressed blocks, and then the directories that come before them.
import { crc32 } from 'node:zlib';
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import { batches, sum } from '../../../base/lists.js';
import type { RunOptions } from '../../../base/run.js';
import { Row } from '../../../formats/tree/row.js';
import { Appender, type Seekable } from '../../../system/files/seekable.js';
import { paced, pacedEach } from '../../../system/process/pace.js';
import type { DataReader } from '../../sources/data-reader.js';
import { compressedPieces, type CompressionJob } from '../compress/job.js';
import { compressAll } from '../compress/pool.js';
import type { ExportInput } from '../format.js';
import type { Omissions } from '../omissions.js';
import { CramfsDirectories, type CramfsVolume } from './directories.js';

const LEVEL = 7;
const BLOCKS_IN_JOB = 256;
const ZEROS = Buffer.alloc(BLOCK);

/** Cuts the data into blocks, which cramfs compresses one by one. */
async function* jobsOf(windows: ReturnType<DataReader['windows']>): AsyncGenerator<CompressionJob> {
  for await (const { data, parts } of windows) {
    const lengths = parts.flatMap(({ length }) =>
      Array.from({ length: Math.ceil(length / BLOCK) }, (_, index) =>
        Math.min(BLOCK, length - index * BLOCK),
      ),
    );
    let at = 0;
    for (const some of batches(lengths, BLOCKS_IN_JOB)) {
      const plain = data.subarray(at, (at += sum(some, (length) => length)));
      yield { method: 'zlib', level: LEVEL, data: new Uint8Array(plain), lengths: some };
    }
  }
}

function noteOmissions(row: Row, omissions: Omissions): void {
  if (row.mtime.seconds !== 0n || row.mtime.nanoseconds !== 0)
    omissions.add('mtime', 'cramfs holds no times', row.path);
  if (row.xattrs.length > 0)
    omissions.add('xattr', 'cramfs holds none, and so no ACL or capability', row.path);
  if (row.isLink) omissions.add('hardlink', 'cramfs counts no links', row.path);
}

export async function writeCramfs(
  { tree, reader, omissions }: ExportInput,
  output: Seekable,
  volume: CramfsVolume,
  run: RunOptions,
): Promise<void> {
  const directories = new CramfsDirectories(tree, volume);
  await paced(directories.plan(), run);
  await pacedEach(tree.depthFirst(), (row) => noteOmissions(new Row(tree.table, row), omissions), run);
  const { withData } = directories;
  const area = new Appender(output, directories.end);
  let [file, blocks, held] = [0, 0, [] as Uint8Array[]];

  /** Stores a file: a list of where each of its blocks ends, and then those blocks. A hole has no bytes. */
  const addFile = (row: number): void => {
    directories.setOffset(row, area.position);
    let end = area.position + 4 * held.length;
    area.add(directories.numbers(held.map(({ length }) => (end += length))));
    for (const block of held) area.add(block);
    area.addZeros(roundUp(end, 4) - end);
    [blocks, held] = [blocks + held.length, []];
  };
  for await (const job of compressAll(jobsOf(reader.windows(withData)), run)) {
    for (const { plain, packed } of compressedPieces(job)) {
      const isHole = ZEROS.compare(plain, 0, plain.length, 0, plain.length) === 0;
      held.push(isHole ? ZEROS.subarray(0, 0) : packed);
      if (held.length * BLOCK >= directories.sizeOf(withData[file]!)) addFile(withData[file++]!);
    }
  }
  area.addZeros(roundUp(area.position, BLOCK) - area.position);
  area.flush();
  output.writeAt(await paced(directories.bytes(area.position, blocks), run), 0);
  let crc = 0;
  for await (const chunk of output.chunks()) crc = crc32(chunk, crc);
  output.writeAt(...directories.checksum(crc));
}
