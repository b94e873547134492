// Writes an image's bytes, and gives the file its name once its objects are durable.
import type { HashAlgorithm } from '../base/algorithms.js';
import { ComposefsError, invalidOption } from '../base/errors.js';
import { showText } from '../base/escape.js';
import { inBackground, meter, type RunOptions } from '../base/run.js';
import type { Sink } from '../system/streams/given-streams.js';
import { OutputFile } from '../system/files/output-file.js';
import type { StoreWriter } from './write/writer.js';
import { VerityHasher } from '../system/verity/hasher.js';
import { cannotEnable, kernelDigestOf, type VerityMode } from '../system/verity/kernel.js';

export interface ImageToWrite {
  hash: HashAlgorithm;
  size: number;
  /** A chunk is overwritten when the next but one is asked for. */
  chunks: () => Iterable<Buffer>;
}

export interface Publication {
  output: string | Sink;
  /** Whether the image file gets the kernel's fs-verity. */
  imageVerity: VerityMode;
  /** The writer of the image's objects, and when they will be on the disk. */
  writer?: StoreWriter | undefined;
  objectsDurable?: Promise<unknown>;
  /** Runs when the file is complete, just before it gets its name. */
  beforeNaming?: (() => Promise<void>) | undefined;
}

export function publishImage(
  planned: ImageToWrite,
  { output: image, imageVerity, writer, objectsDurable, beforeNaming }: Publication,
  run: RunOptions,
): Promise<{ digest: string; imageHasVerity: boolean }> {
  const name = typeof image === 'string' ? image : 'the stream';
  const hasher = new VerityHasher(planned.hash);
  const advance = meter(run, 'write', 'bytes', planned.size);
  return OutputFile.with(image, run, async (file) => {
    const result = { digest: '', imageHasVerity: false };
    const goWithoutVerity = (): void => {
      if (imageVerity === 'require')
        throw invalidOption('--verity=require needs an IMAGE that is a regular file, and no mount point');
      result.imageHasVerity = false;
    };
    if (!file.isStaged) goWithoutVerity();
    if (!file.isStaged) await objectsDurable;
    let writing: Promise<void> | undefined;
    try {
      for (const chunk of planned.chunks()) {
        await writing;
        writing = inBackground(file.write(chunk));
        hasher.update(chunk);
        advance(chunk.length);
      }
      await writing;
    } finally {
      await Promise.allSettled([writing]);
    }

    result.digest = hasher.digest();
    await objectsDurable;
    await file.commit(async (temporary) => {
      const measured = imageVerity === 'off' ? 'ENODATA' : await kernelDigestOf(temporary, planned.hash, run);
      await writer?.confirm();
      if (typeof measured !== 'string' && measured.digest !== result.digest) {
        throw new ComposefsError('IO', `${showText(name)} does not hold what was written to it`, {
          file: name,
        });
      }
      result.imageHasVerity = typeof measured !== 'string';
      if (typeof measured === 'string' && imageVerity === 'require')
        throw cannotEnable(showText(name), temporary, measured);
      await beforeNaming?.();
    }, goWithoutVerity);
    return result;
  });
}
