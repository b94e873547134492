// The public function `sign`.
import { chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import { ComposefsError, invalidOption } from '../base/errors.js';
import type { RunOptions } from '../base/run.js';
import { holdImage } from '../check/pin/expectation.js';
import { openImage } from '../formats/erofs/read/image.js';
import { readAsBuilt } from '../formats/erofs/read/reader.js';
import { nameOfImage, readImageFile, type ImageInput } from '../formats/input/image-file.js';
import { signatureFor } from '../formats/signature/check.js';
import { verityHashOf, warnIfUnmountable } from '../formats/signature/mountable.js';
import { detached, formatted } from '../formats/signature/pkcs7.js';
import { openSigningKey, withKeyDefaults, type KeyOptions } from '../formats/signature/signing-key.js';
import { isTokenUri } from '../formats/signature/token-uri.js';
import { ownHashOf } from '../formats/tree/hashes.js';
import { refuseOstreeRepository } from '../store/repository/recognise.js';
import { checkDistinct } from '../system/files/filesystem.js';
import { checkDestination, writeWholeFile } from '../system/files/output-file.js';
import { paced } from '../system/process/pace.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { verityDigest } from '../system/verity/hasher.js';
import { argumentChecker } from './arguments/checker.js';
import { IMAGE, KEY_OPTIONS, RUN_OPTIONS, runOf, TEXT } from './arguments/schemas.js';

export interface SignOptions extends RunOptions, KeyOptions {
  /** The default is the image's path with `.sig` added. */
  signature?: string | undefined;
  /** Of the digest that is signed. The default is that of the files' digests in the image, or else `sha256`. */
  hash?: HashAlgorithm | undefined;
  /** A pin file that must hold the image's digest. */
  pin?: string | undefined;
}

export interface SignResult {
  digest: string;
  hash: HashAlgorithm;
  signature: string;
}

const checkSignCall = argumentChecker<SignOptions>('sign', [IMAGE], {
  ...RUN_OPTIONS,
  ...KEY_OPTIONS,
  signature: TEXT,
  hash: TEXT,
  pin: TEXT,
});

/** An image that cannot be read can still be signed, as `fsverity sign` signs any file. */
async function ownHashIn(image: Buffer, run: RunOptions): Promise<HashAlgorithm | undefined> {
  try {
    return ownHashOf((await paced(readAsBuilt(openImage(image)), run)).table);
  } catch (error) {
    if (!(error instanceof ComposefsError) || error.code !== 'INVALID_IMAGE') throw error;
    return undefined;
  }
}

/** Writes a detached signature of the image's digest, as `fsverity sign` does, once it has proved valid. */
export async function sign(input: ImageInput, given: SignOptions): Promise<SignResult> {
  const options = withKeyDefaults(checkSignCall(input, given));
  const [image, run] = [withoutUrl(input), runOf(options)];
  const signature = signatureFor(image, options.signature);
  if (image === '-' && options.signature === undefined)
    throw invalidOption('an image from standard input needs --signature');
  for (const file of [image, options.key, options.cert, options.signer, options.pin])
    if (typeof file === 'string' && !isTokenUri(file)) checkDistinct(file, signature);
  // A token may count each use, or ask a person, so all that can fail sooner does.
  checkDestination(signature);
  refuseOstreeRepository(signature);
  const key = await openSigningKey(options, run);
  const data = await readImageFile(image, run);
  await holdImage(options.pin, nameOfImage(image), data, run);
  const ownHash = await ownHashIn(data, run);
  const hash = chosenHash({ hash: options.hash ?? ownHash });
  warnIfUnmountable(nameOfImage(image), [hash], (await verityHashOf(image, run)) ?? ownHash, run);
  const digest = await paced(verityDigest([data], hash), run);
  await writeWholeFile(signature, [detached(await key.sign(formatted(digest), hash))], run);
  return { digest, hash, signature };
}
