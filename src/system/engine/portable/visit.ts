// Describes one file for the portable engine's `visit`.
import { lstatSync, readlinkSync, type BigIntStats } from 'node:fs';
import { ALGORITHMS } from '../../../base/algorithms.js';
import { toBuffer } from '../../../base/bytes.js';
import type { Pool } from '../../../base/pool.js';
import { splitNanoseconds } from '../../../base/time.js';
import type { Folder } from '../../files/folder.js';
import type { VisitOptions } from '../engine.js';
import { CONTENT, DIGEST, SLOT, type Files } from '../files.js';
import { STAMP_SIZE, stampOf } from '../stamp.js';
import { hashPiece, readPiece } from './hash.js';
import type { XattrReader } from './xattrs.js';

function fillColumns(files: Files, index: number, stats: BigIntStats): void {
  const { seconds, nanoseconds } = splitNanoseconds(stats.mtimeNs);
  for (const column of ['mode', 'nlink', 'uid', 'gid', 'atimeMs', 'blocks'] as const)
    files[column][index] = Number(stats[column]);
  if (stats.isCharacterDevice() || stats.isBlockDevice())
    files.rdev[index] = Number(BigInt.asUintN(32, stats.rdev));
  if (stats.isFile()) files.size[index] = Number(stats.size);
  files.secondsLow[index] = Number(BigInt.asUintN(32, seconds));
  files.secondsHigh[index] = Number(seconds >> 32n);
  files.nanoseconds[index] = nanoseconds;
  files.stamps.write(stampOf(stats), index * STAMP_SIZE, 'latin1');
}

/** Fills in a file's columns, adds its target and xattrs to `extras`, and reads or hashes it if it is small. */
export function visitFile(
  folder: Folder,
  files: Files,
  index: number,
  { extras, xattrs }: { extras: Pool; xattrs: XattrReader | undefined },
  options: VisitOptions,
): void {
  const file = folder.locate(files.paths.text(index));
  const stats = lstatSync(toBuffer(file), { bigint: true });
  fillColumns(files, index, stats);
  if (stats.isSymbolicLink()) {
    const target = readlinkSync(toBuffer(file), 'latin1');
    extras.addText(target);
    files.targetLength[index] = target.length;
  }
  for (const [name, value] of xattrs?.(files.paths.text(index)) ?? []) {
    extras.addText(`${name}\0\0\0\0\0`);
    extras.view.setUint32(extras.size - 4, value.length, true);
    extras.addText(value);
  }

  const size = files.size[index]!;
  const isInline = options.of === 'source' && size <= SLOT;
  // A source's file that has several names is left for the caller, who reads it once.
  const isShared = options.of === 'source' && stats.nlink > 1 && !isInline;
  if (size === 0 || size > Math.min(options.readsUpTo, ALGORITHMS[options.hash].pieceSize) || isShared)
    return;
  const data = readPiece(folder, files, index, 0, size, options);
  (isInline ? data : hashPiece(options.hash, true, data)).copy(files.slots, index * SLOT);
  files.slotHas[index] = isInline ? CONTENT : DIGEST;
}
