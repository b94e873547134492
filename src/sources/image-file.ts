import { closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { BLOCK } from '../base/algorithms.js';
import { attempt, ComposefsError, orNothing, withinFile } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import { MAX_IMAGE_SIZE } from '../erofs/image-bytes.js';
import { openImage, type Image } from '../erofs/image.js';
import { checkIsImage } from '../erofs/superblock.js';
import { ByteStream, withStream } from '../platform/byte-stream.js';
import { readAllSync } from '../platform/descriptors.js';

const tooLarge = (): ComposefsError =>
  new ComposefsError('INVALID_IMAGE', 'the image is larger than the limit of 2 GiB');

/** Looks at the start first, so that a huge file of another kind is not read. */
export async function readImageStream(stream: ByteStream): Promise<Buffer> {
  checkIsImage(await stream.peek(BLOCK));
  return stream.readAll(MAX_IMAGE_SIZE, tooLarge);
}

/** `-` is standard input. */
export const readImageFile = (path: string, options: RunOptions): Promise<Buffer> =>
  withinFile(path, async () => withStream(await ByteStream.open(path, options), readImageStream));

/** With `isPartial`, only the blocks that `work` needs are read, if the image is a regular file. */
export async function withImage<T>(
  path: string,
  options: RunOptions & { isPartial?: boolean },
  work: (image: Image) => T,
): Promise<T> {
  if (!options.isPartial || path === '-' || !orNothing(() => statSync(path).isFile())) {
    const data = await readImageFile(path, options);
    return withinFile(path, () => work(openImage(data)));
  }
  const fd = attempt('read', path, () => openSync(path, 'r'));
  try {
    return withinFile(path, () => {
      const { size } = fstatSync(fd);
      const read = (into: Buffer, position: number): void => {
        if (attempt('read', path, () => readAllSync(fd, into, position)) < into.length)
          throw new ComposefsError('INVALID_IMAGE', 'the image shrank while it was read');
      };
      const head = Buffer.alloc(Math.min(size, BLOCK));
      read(head, 0);
      checkIsImage(head);
      if (size > MAX_IMAGE_SIZE) throw tooLarge();
      return work(openImage({ size, read }));
    });
  } finally {
    closeSync(fd);
  }
}
