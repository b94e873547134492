// Reads plain files for their checksums on the engine's threads, which is quicker than on workers.
import { ALGORITHMS, type HashAlgorithm } from '../../base/algorithms.js';
import { bytesAt, toBytes } from '../../base/bytes.js';
import { closing } from '../../base/closing.js';
import { upsert } from '../../base/lists.js';
import { Paths } from '../../base/paths.js';
import { Pool, viewOf } from '../../base/pool.js';
import type { Engine, HashOptions } from '../../system/engine/engine.js';
import { SLOT } from '../../system/engine/files.js';
import { Folder } from '../../system/files/folder.js';
import { VerityHasher } from '../../system/verity/hasher.js';
import type { FileOutcome } from './file-job.js';
import { checksummedStart, type Header } from './objects.js';

const CHECKSUM_SIZE = 32;

export interface PlainFile {
  path: string;
  header: Header;
  size: number;
}

function digestOfPieces(hash: HashAlgorithm, hashes: Buffer, size: number): string {
  const [hasher, { size: digestSize, pieceSize }] = [new VerityHasher(hash), ALGORITHMS[hash]];
  for (let piece = 0; piece * pieceSize < size; piece++) {
    const nodeHash = hashes.subarray(piece * digestSize, (piece + 1) * digestSize);
    hasher.updatePiece(nodeHash, Math.min(size - piece * pieceSize, pieceSize));
  }
  return hasher.digest();
}

export async function readOnEngine(
  checksum: NonNullable<Engine['checksum']>,
  root: string,
  files: readonly PlainFile[],
  options: HashOptions,
): Promise<FileOutcome[]> {
  const [paths, prefixes, ranges] = [new Paths(), new Pool(4096), [] as number[]];
  const places = new Map<Header, [at: number, length: number]>();
  const place = (start: Buffer): [number, number] => [
    prefixes.add(viewOf(start), 0, start.length),
    start.length,
  ];
  for (const { path, header, size } of files) {
    paths.addText(toBytes(path));
    ranges.push(size, ...upsert(places, header, () => place(checksummedStart(header))));
  }
  const { slots, failures, output, ends } = await closing(Folder.open(root, 'read'), (folder) =>
    checksum(folder, paths, prefixes.data, ranges, options),
  );
  const { size: digestSize, pieceSize } = ALGORITHMS[options.hash];
  return files.map(({ header, size }, index) => {
    if (failures.has(index)) return { failure: 'read', reason: failures.get(index)! };
    const [start, end] = [ends[index - 1] ?? 0, ends[index]! - CHECKSUM_SIZE];
    return {
      header,
      size,
      checksum: output.toString('hex', end, end + CHECKSUM_SIZE),
      digest:
        size <= pieceSize
          ? slots.toString('hex', index * SLOT, index * SLOT + digestSize)
          : digestOfPieces(options.hash, output.subarray(start, end), size),
      content: size <= SLOT ? bytesAt(output, start, end) : undefined,
    };
  });
}
