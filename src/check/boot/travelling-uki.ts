// Checks the unified kernel image (UKI) that travels with an image: each way to boot it must mount that image.
import { algorithmOf } from '../../base/algorithms.js';
import { ComposefsError, withinFile } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { bootDigestsOf } from '../../build/profiles/boot/boot-digests.js';
import { isVerityOptional } from '../../build/profiles/boot/kernel-argument.js';
import { firstSection, MAX_UKI } from '../../formats/pe/sections.js';
import { signatureCheckBy } from '../../formats/signature/authenticode.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';

function checkDigest(data: Buffer, wanted: string, { onWarning }: RunOptions): void {
  firstSection(data, '.linux');
  const warn = (message: string): void => onWarning?.(`the UKI: ${message}`);
  for (const { digest, argument } of bootDigestsOf(data, algorithmOf(wanted), warn)) {
    if (digest !== wanted)
      throw new ComposefsError(
        'WRONG_DIGEST',
        `the UKI boots ${digest}, and the image is ${wanted}; "cfs seal" makes the UKI of an image`,
      );
    if (isVerityOptional(argument))
      warn('the ? before its digest makes fs-verity optional, so it seals nothing');
  }
}

export function readUkiOf(digest: string, file: string, run: RunOptions): Promise<Buffer> {
  return withinFile(file, async () => {
    const data = await readWholeFile(file, MAX_UKI, 'INVALID_CONFIG', run);
    checkDigest(data, digest, run);
    return data;
  });
}

/** Gives the check of a UKI that has come from elsewhere. With `cert`, it must be signed too. */
export async function ukiCheck(
  cert: string | undefined,
  run: RunOptions,
): Promise<(data: Buffer, digest: string) => void> {
  const signatureFault = cert === undefined ? undefined : await signatureCheckBy(cert, run);
  return (data, digest) => {
    const fault = signatureFault?.(data);
    if (fault) throw new ComposefsError('BAD_SIGNATURE', `its UKI is refused: ${fault}`);
    checkDigest(data, digest, run);
  };
}
