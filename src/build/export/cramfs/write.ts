// Writes a cramfs image: each file's compressed blocks, and then the directories that come before them.
import { crc32 } from 'node:zlib';
import { BLOCK } from '../../../base/algorithms.js';
import { roundUp } from '../../../base/bytes.js';
import type { RunOptions } from '../../../base/run.js';
import { forEach } from '../../../base/steps.js';
import type { Job } from '../compress/job.js';
import { compressAll } from '../compress/pool.js';
import { CramfsDirectories, type CramfsVolume } from './directories.js';
import { paced } from '../../../system/process/pace.js';
import { Appender, type Seekable } from '../../../system/files/seekable.js';
import { Row } from '../../../formats/tree/row.js';
import type { DataReader } from '../../sources/data-reader.js';
import type { Contents } from '../format.js';
import type { Omissions } from '../omissions.js';

const LEVEL = 7;
const BLOCKS_IN_JOB = 256;
const ZEROS = Buffer.alloc(BLOCK);

/** Cuts the data into blocks, which cramfs compresses one by one. */
async function* jobsOf(windows: ReturnType<DataReader['windows']>): AsyncGenerator<Job> {
  for await (const { data, parts } of windows) {
    const lengths = parts.flatMap(({ length }) =>
      Array.from({ length: Math.ceil(length / BLOCK) }, (_, index) =>
        Math.min(BLOCK, length - index * BLOCK),
      ),
    );
    for (let first = 0, at = 0; first < lengths.length; first += BLOCKS_IN_JOB) {
      const some = lengths.slice(first, first + BLOCKS_IN_JOB);
      const start = at;
      at = some.reduce((end, length) => end + length, at);
      yield { method: 'zlib', level: LEVEL, data: new Uint8Array(data.subarray(start, at)), lengths: some };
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
  { tree, reader, omissions }: Contents,
  output: Seekable,
  volume: CramfsVolume,
  run: RunOptions,
): Promise<void> {
  const directories = new CramfsDirectories(tree, volume);
  await paced(directories.plan(), run);
  await paced(
    forEach(tree.depthFirst(), (row) => noteOmissions(new Row(tree.table, row), omissions)),
    run,
  );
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
  for await (const { data, lengths, packed, packedLengths } of compressAll(
    jobsOf(reader.windows(withData)),
    run,
  )) {
    let [at, packedAt] = [0, 0];
    lengths.forEach((length, index) => {
      const isHole = ZEROS.compare(data, at, (at += length), 0, length) === 0;
      const small = packed.subarray(packedAt, (packedAt += packedLengths[index]!));

      if (held.push(isHole ? ZEROS.subarray(0, 0) : small) * BLOCK >= directories.sizeOf(withData[file]!))
        addFile(withData[file++]!);
    });
  }
  area.addZeros(roundUp(area.position, BLOCK) - area.position);
  area.flush();
  output.writeAt(await paced(directories.bytes(area.position, blocks), run), 0);
  let crc = 0;
  for await (const chunk of output.chunks()) crc = crc32(chunk, crc);
  output.writeAt(...directories.checksum(crc));
}
