// Replaces an image and the signature beside it so that the pair verifies at every moment.
// Two files cannot be renamed at once. So for the moment between, the signature file holds the signers of both images.
import { closeSync, existsSync, openSync, statSync, unlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ComposefsError, orNothing } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import { Patience } from '../../base/patience.js';
import { checkAborted, type RunOptions } from '../../base/run.js';
import { tryLock } from '../../system/files/lock.js';
import { OutputFile, writeWholeFile } from '../../system/files/output-file.js';
import { MAX_SIGNATURE } from './limit.js';
import { joinSignatures } from './pkcs7.js';

/** Another program may hold the directory's lock for reasons of its own, so the wait for it has an end. */
const LOCK_WAIT_MS = 3000;

export interface SignatureChange {
  image: string;
  /** Where the signature goes. */
  file: string;
  signature: Buffer;
  /** Reads what the file holds now. */
  readOld(): Promise<Buffer | undefined>;
}

async function lock(fd: number, run: RunOptions): Promise<void> {
  const patience = new Patience(LOCK_WAIT_MS);
  while (tryLock(fd, 'exclusive') === 'busy' && patience.lasts()) {
    await sleep(20);
    checkAborted(run);
  }
}

/** Text that changes when the file is replaced or written to. */
function stampOf(file: string): string | undefined {
  const stats = orNothing(() => statSync(file, { bigint: true }));
  return stats && `${stats.ino} ${stats.mtimeNs}`;
}

/** Adds the new signer to the file. Gives the function that takes it out again, unless the image has changed since. */
async function addSigner(change: SignatureChange, run: RunOptions): Promise<() => Promise<void>> {
  const { image, file, signature } = change;
  const [old, wasThere, stamp] = [await change.readOld(), existsSync(file), stampOf(image)];
  const joined = joinSignatures(old, signature);
  if (joined.length > MAX_SIGNATURE)
    throw new ComposefsError(
      'UNSUPPORTED',
      `${showText(file)} has no room for one more signer, so the image cannot be replaced safely; pull to another name`,
      { file },
    );
  await writeWholeFile(file, [joined], run);
  return async () => {
    if (stampOf(image) !== stamp) return;
    if (old) await writeWholeFile(file, [old], {});
    else if (!wasThere) unlinkSync(file);
  };
}

/** `writeImage` must call `beforeNaming` when the new image is complete, just before it takes the old one's place. */
export async function installWithSignature(
  change: SignatureChange,
  writeImage: (beforeNaming: () => Promise<void>) => Promise<unknown>,
  run: RunOptions,
): Promise<void> {
  const directory = orNothing(() => openSync(dirname(change.file), 'r'));
  let undo: (() => Promise<void>) | undefined;
  try {
    // The signature is written first, so that a full disk shows before any change. No signal stops its last step.
    await OutputFile.with(change.file, {}, async (staged) => {
      await staged.write(change.signature);
      await writeImage(async () => {
        // Two pulls at once must not leave the image of one with the signature of the other.
        if (directory !== undefined) await lock(directory, run);
        undo = await addSigner(change, run);
      });
      await staged.commit();
    });
  } catch (error) {
    // If this fails too, the file keeps both signers, and still verifies.
    await Promise.allSettled([undo?.()]);
    throw error;
  } finally {
    if (directory !== undefined) closeSync(directory);
  }
}
