// Compresses objects one by one into packs.
import { pMapIterable } from 'p-map';
import type { RunOptions } from '../../base/run.js';
import { threadsOf } from '../../system/engine/engine.js';
import { pause } from '../../system/process/pace.js';
import type { BlobContent } from '../registry/blob-upload.js';
import { deflatePiece } from './deflate.js';
import { mostPacked, type Packed } from './format.js';
import { SpooledBlob } from './spooled-blob.js';

const PACK_SIZE = 16 << 20;
/** How many packs have that size. The rest of a tree is shared among `LARGER_PACKS`, since registries limit layers. */
const USUAL_PACKS = 128;
const LARGER_PACKS = 64;
const PIECE = 1 << 20;

/** Some of an object's data. By the last piece the object has been checked. The maker must not reuse `data`. */
export interface Piece {
  digest: string;
  data: Buffer;
  isLast: boolean;
}

export function* piecesOf(digest: string, data: Buffer): Generator<Piece[]> {
  for (let at = 0; at < data.length; at += PIECE)
    yield [{ digest, data: data.subarray(at, at + PIECE), isLast: at + PIECE >= data.length }];
}

/**
 * Gives the function that says at which size a pack ends, from the count of the packs before it and the bytes that
 * are not packed yet.
 */
export function packSizer(): (packsBefore: number, bytesLeft: number) => number {
  let larger: number | undefined;
  return (packsBefore, bytesLeft) =>
    packsBefore < USUAL_PACKS
      ? PACK_SIZE
      : (larger ??= Math.max(PACK_SIZE, mostPacked(bytesLeft) / LARGER_PACKS));
}

/** The pack that is being written. */
interface OpenPack {
  blob: SpooledBlob;
  objects: Packed[];
}

export interface PackWork {
  /** The size of the data in all. */
  bytes: number;
  /** The packs that the artifact has already. */
  packsBefore?: number;
  onBytes?: (count: number) => void;
  onPack: (content: BlobContent, objects: Packed[]) => Promise<void>;
}

/**
 * Compresses the pieces into packs, and hands each to `onPack`. A pack waits in a temporary file, because a registry
 * wants its digest first and one object may be huge.
 */
export async function writePacks(
  batches: Generator<Piece[]> | AsyncGenerator<Piece[]>,
  run: RunOptions,
  { bytes, packsBefore = 0, onBytes, onPack }: PackWork,
): Promise<void> {
  const start = (): OpenPack => ({ blob: new SpooledBlob(), objects: [] });
  const compress = (pieces: Piece[]): Promise<(Piece & { packed: Buffer })[]> =>
    Promise.all(
      pieces.map(async (piece) => ({ ...piece, packed: await deflatePiece(piece.data, piece.isLast) })),
    );
  const threads = threadsOf(run);
  const compressed = pMapIterable(batches, compress, { concurrency: 2 * threads, backpressure: 8 * threads });
  let pack: OpenPack | undefined;
  const finish = async ({ blob, objects }: OpenPack): Promise<void> => {
    await onPack(blob.content(run), objects);
    pack = undefined;
    blob.close();
  };
  try {
    const sizeOfPack = packSizer();
    let [length, count, left] = [0, packsBefore, bytes];
    let limit = sizeOfPack(count, left);
    for await (const pieces of compressed) {
      await pause(run);
      for (const { digest, data, packed, isLast } of pieces) {
        pack ??= start();
        pack.blob.append(packed);
        length += packed.length;
        left -= data.length;
        onBytes?.(data.length);
        if (!isLast) continue;
        pack.objects.push({ digest, offset: pack.blob.size - length, length });
        length = 0;
        if (pack.blob.size < limit) continue;
        await finish(pack);
        limit = sizeOfPack(++count, left);
      }
    }
    if (pack) await finish(pack);
  } finally {
    pack?.blob.close();
    // After a failure p-map does not wait for the reading that it has started, which uses the caller's open files.
    await Promise.allSettled([batches.return(undefined)]);
  }
}
