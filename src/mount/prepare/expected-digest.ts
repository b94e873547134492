// Finds the digest that an image must have to be mounted.
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { readExpectation, type ExpectedDigest } from '../../check/pin/expectation.js';
import { readImageFile } from '../../formats/input/image-file.js';

/** The digest that is given, pinned or signed, if any. A signature stands for the digest that it signs. */
export async function expectedDigestOf(
  image: string,
  expected: ExpectedDigest,
  run: RunOptions,
): Promise<string | undefined> {
  const { pin, cert, signature } = expected;
  const { digest } = await readExpectation({ digest: expected.digest, pin, cert, signature }, run);
  if (cert === undefined) return digest;
  const data = await readImageFile(image, run);
  const signed = await (
    await import('../../formats/signature/check.js')
  ).checkSignedFile(image, data, { ...run, cert, signature });
  if (digest === undefined || digest === signed) return signed;
  throw new ComposefsError(
    'WRONG_DIGEST',
    `${showText(image)} is signed with the digest ${signed}, and ${digest} was expected`,
    { file: image },
  );
}
