// Reads a composefs image from a file, a pipe or bytes.
import { closeSync, existsSync, fstatSync, openSync, statSync } from 'node:fs';
import { BLOCK } from '../../base/algorithms.js';
import { closing } from '../../base/closing.js';
import { attempt, ComposefsError, invalidOption, orNothing, withinFile } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { inSlices, type Steps } from '../../base/steps.js';
import { paced } from '../../system/process/pace.js';
import { openInput, type ByteStream } from '../../system/streams/byte-stream.js';
import { readAllSync } from '../../system/streams/descriptors.js';
import { withoutUrl, type GivenBytes } from '../../system/streams/given-streams.js';
import type { LazyImage } from '../erofs/read/image-bytes.js';
import { openImage, type Image } from '../erofs/read/image.js';
import { checkIsImage } from '../erofs/read/superblock.js';
import { MAX_IMAGE_SIZE } from '../erofs/records.js';
import { hasOstreePrefix } from '../ostree/commit-name.js';
import { hasTransport } from './container-name.js';

const refusal = (message: string): ComposefsError => new ComposefsError('INVALID_IMAGE', message);
const tooLarge = (): ComposefsError => refusal('the image is larger than the limit of 2 GiB');

// Both ways look at the start first, so that a huge file of another kind is not read.

export async function readImageStream(stream: ByteStream): Promise<Buffer> {
  checkIsImage(await stream.peek(BLOCK));
  return stream.readAll(MAX_IMAGE_SIZE, tooLarge);
}

export function openRegularImage(path: string): LazyImage & { close: () => void } {
  const fd = attempt('read', path, () => openSync(path, 'r'));
  try {
    const { size } = fstatSync(fd);
    const read = (into: Buffer, position: number): Buffer => {
      if (attempt('read', path, () => readAllSync(fd, into, position)) < into.length)
        throw refusal('the image shrank while it was read');
      return into;
    };
    checkIsImage(read(Buffer.alloc(Math.min(size, BLOCK)), 0));
    if (size > MAX_IMAGE_SIZE) throw tooLarge();
    return { size, read, close: () => closeSync(fd) };
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

export type ImageInput = string | URL | GivenBytes;

export function nameOfImage(image: string | GivenBytes): string {
  if (typeof image !== 'string') return 'the data';
  // The name is not repeated, because it may hold a password.
  if (hasTransport(image) && !existsSync(image))
    throw invalidOption(
      'an image file is needed here; "cfs build" makes one from a container image, and "cfs pull" gets one that was pushed',
    );
  if (hasOstreePrefix(image) && !existsSync(image))
    throw invalidOption('an image file is needed here; "cfs build" makes one from an ostree commit');
  return image;
}

export const isRegular = (path: string | GivenBytes): path is string & { isRegular: true } =>
  typeof path === 'string' && path !== '-' && orNothing(() => statSync(path).isFile()) === true;

/** `-` is standard input. */
export function readImageFile(path: string | GivenBytes, options: RunOptions): Promise<Buffer> {
  return withinFile(nameOfImage(path), async () => {
    if (isRegular(path))
      return closing(openRegularImage(path), async ({ size, read }) => {
        const data = Buffer.allocUnsafeSlow(size);
        await paced(
          inSlices(size, (first, end) => read(data.subarray(first, end), first), 1 << 20),
          options,
        );
        return data;
      });
    return closing(await openInput(path, options), readImageStream);
  });
}

/** With `isPartial`, only the blocks that `work` needs are read, if the image is a regular file. */
export function withImage<T>(
  image: ImageInput,
  options: RunOptions & { isPartial?: boolean },
  work: (image: Image) => Steps<T>,
): Promise<T> {
  const path = withoutUrl(image);
  return withinFile(nameOfImage(path), async () => {
    if (options.isPartial && isRegular(path))
      return closing(openRegularImage(path), (file) => paced(work(openImage(file)), options));
    return paced(work(openImage(await readImageFile(path, options))), options);
  });
}
