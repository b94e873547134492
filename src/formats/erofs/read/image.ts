// Opens an image for reading.
import { BLOCK } from '../../../base/algorithms.js';
import { ImageBytes, type LazyImage } from './image-bytes.js';
import { readSuperblock, type Superblock } from './superblock.js';

/** An untrusted image whose header has been checked. */
export interface Image {
  bytes: ImageBytes;
  superblock: Superblock;
}

export function openImage(source: Buffer | LazyImage): Image {
  const bytes = new ImageBytes(source);
  bytes.need(0, Math.min(BLOCK, bytes.data.length), 'the header');
  return { bytes, superblock: readSuperblock(bytes.data.subarray(0, BLOCK), bytes.data.length) };
}
