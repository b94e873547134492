// Computes the fs-verity digests of many files, in batches for the engine.
import { constants } from 'node:fs';
import { ALGORITHMS } from '../../base/algorithms.js';
import type { Paths } from '../../base/paths.js';
import { inBackground } from '../../base/run.js';
import { engine } from '../engine/current.js';
import type { Hashes, HashOptions, ReadOptions } from '../engine/engine.js';
import { DIGEST, SLOT, type Files } from '../engine/files.js';
import { Pieces } from '../engine/pieces.js';
import type { Folder } from '../files/folder.js';
import { VerityHasher } from './hasher.js';

// A batch is large enough to keep every thread busy, and small enough for the progress bar to move.
const BATCH_PIECES = 2048;
const BATCH_BYTES = 128 << 20;

interface PieceListener {
  /** Gets, in order, the hash of the Merkle node over each piece of a file that has several. */
  onPiece?: (index: number, nodeHash: Buffer) => void;
}

function* batchesOf(files: Files, indices: readonly number[], pieceSize: number): Generator<Pieces> {
  let pieces = new Pieces();
  for (const index of indices) {
    const size = files.size[index]!;
    for (let offset = 0; (offset === 0 || offset < size) && !files.failures.has(index); offset += pieceSize) {
      pieces.add(index, size <= pieceSize, offset, Math.min(pieceSize, size - offset));
      if (pieces.count < BATCH_PIECES && pieces.bytes < BATCH_BYTES) continue;
      yield pieces;
      pieces = new Pieces();
    }
  }
  if (pieces.count > 0) yield pieces;
}

/**
 * Hashes the regular files that the engine has visited but not read. Each gets its digest or a failure. A large one
 * is split among threads.
 */
export async function hashRest(
  folder: Folder,
  files: Files,
  indices: readonly number[],
  options: ReadOptions & PieceListener,
  onBytes?: (count: number) => void,
): Promise<void> {
  const { size: digestSize, pieceSize } = ALGORITHMS[options.hash];
  let hasher = new VerityHasher(options.hash);

  const collect = (pieces: Pieces, { slots, failures }: Hashes): void => {
    for (let piece = 0; piece < pieces.count; piece++) {
      const index = pieces.owners[piece]!;
      if (failures.has(piece) && !files.failures.has(index)) files.failures.set(index, failures.get(piece));
      if (files.failures.has(index)) continue;
      if (pieces.isWhole(piece))
        slots.copy(files.slots, index * SLOT, piece * SLOT, piece * SLOT + digestSize);
      else {
        if (pieces.offset(piece) === 0) hasher = new VerityHasher(options.hash);
        const nodeHash = slots.subarray(piece * SLOT, piece * SLOT + digestSize);
        hasher.updatePiece(nodeHash, pieces.length(piece));
        options.onPiece?.(index, nodeHash);
        if (pieces.offset(piece) + pieces.length(piece) < files.size[index]!) continue;
        files.slots.write(hasher.digest(), index * SLOT, 'hex');
      }
      files.slotHas[index] = DIGEST;
    }
    onBytes?.(pieces.bytes);
  };

  // The threads find the next batch waiting while this thread collects the one before.
  const running: { pieces: Pieces; hashes: Promise<Hashes> }[] = [];
  const collectFirst = async (): Promise<void> => collect(running[0]!.pieces, await running.shift()!.hashes);
  try {
    for (const pieces of batchesOf(files, indices, pieceSize)) {
      running.push({ pieces, hashes: inBackground(engine().hashFiles(folder, files, pieces, options)) });
      if (running.length > 1) await collectFirst();
    }
    if (running.length > 0) await collectFirst();
  } finally {
    // The threads use the folder's descriptor.
    await Promise.allSettled(running.map(({ hashes }) => hashes));
  }
}

/** Describes files of a store. Those that are regular, and that `isWanted` takes, get their digest. */
export async function digestFiles(
  folder: Folder,
  paths: Paths,
  options: HashOptions & PieceListener,
  isWanted: (index: number, size: number) => boolean = () => true,
  onBytes?: (count: number) => void,
): Promise<Files> {
  const reading = { ...options, of: 'store', xattrs: 'none', readsUpTo: Infinity } as const;
  const files = await engine().visit(folder, paths, reading);
  const unread = [];
  let bytes = 0;
  for (let index = 0; index < files.count; index++) {
    if (files.slotHas[index] !== 0) bytes += files.size[index]!;
    else if (files.failures.has(index)) continue;
    else if ((files.mode[index]! & constants.S_IFMT) !== constants.S_IFREG)
      files.failures.set(index, 'NOT_REGULAR');
    else if (isWanted(index, files.size[index]!)) unread.push(index);
  }
  onBytes?.(bytes);
  await hashRest(folder, files, unread, reading, onBytes);
  return files;
}

/** Describes files of a store, and reads none of their data. */
export const describeFiles = (
  folder: Folder,
  paths: Paths,
  options: Omit<HashOptions, 'hash'>,
): Promise<Files> =>
  engine().visit(folder, paths, { ...options, hash: 'sha256', of: 'store', xattrs: 'none', readsUpTo: 0 });
