// The public function `sign`.
import { sign as signWith, type X509Certificate } from 'node:crypto';
import * as v from 'valibot';
import { chosenHash, type HashAlgorithm } from '../base/algorithms.js';
import { ComposefsError, invalidOption } from '../base/errors.js';
import { plural, showText } from '../base/escape.js';
import { abortable, type RunOptions } from '../base/run.js';
import { holdImage } from '../check/pin/expectation.js';
import { openImage } from '../formats/erofs/read/image.js';
import { readAsBuilt } from '../formats/erofs/read/reader.js';
import { nameOfImage, readImageFile, type ImageInput } from '../formats/input/image-file.js';
import { signatureFor } from '../formats/signature/check.js';
import { readCertificates, readKey } from '../formats/signature/keys.js';
import { MAX_SIGNATURE } from '../formats/signature/limit.js';
import { verityHashOf, warnIfUnmountable } from '../formats/signature/mountable.js';
import type { TokenSetting } from '../formats/signature/openssl.js';
import { formatted, signatureOf } from '../formats/signature/pkcs7.js';
import { programSigner, type SignFunction } from '../formats/signature/signers.js';
import { isTokenUri, TokenUri, withoutSecrets } from '../formats/signature/token-uri.js';
import { tokenSigner } from '../formats/signature/token.js';
import { ownHashOf } from '../formats/tree/hashes.js';
import { refuseOstreeRepository } from '../store/repository/recognise.js';
import { checkDistinct } from '../system/files/filesystem.js';
import { checkDestination, writeWholeFile } from '../system/files/output-file.js';
import { paced } from '../system/process/pace.js';
import { withoutUrl } from '../system/streams/given-streams.js';
import { verityDigest } from '../system/verity/hasher.js';
import { argumentChecker } from './arguments/checker.js';
import { IMAGE, RUN_OPTIONS, runOf, TEXT } from './arguments/schemas.js';

export interface SignOptions extends RunOptions {
  /** A file with an RSA or ECDSA key, in PEM or DER, or the `pkcs11:` URI of a key in a token. With `pkcs11Module`, the default is the token's first key. */
  key?: string | undefined;
  /** In place of `key`: a program or a function that signs. */
  signer?: string | SignFunction | undefined;
  /** A file, or the `pkcs11:` URI of a certificate in a token. The default is to look where the key is. */
  cert?: string | undefined;
  /** The token's library, and openssl's engine for it, where openssl does not find them by itself. */
  pkcs11Module?: string | undefined;
  pkcs11Engine?: string | undefined;
  /** Of an encrypted key, or the PIN of a token. */
  passphrase?: string | undefined;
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

const SIGNER = v.union([TEXT, v.function()], 'a string or a function');

const checkSignCall = argumentChecker<SignOptions>('sign', [IMAGE], {
  ...RUN_OPTIONS,
  key: TEXT,
  signer: SIGNER,
  pkcs11Module: TEXT,
  pkcs11Engine: TEXT,
  cert: TEXT,
  passphrase: TEXT,
  signature: TEXT,
  hash: TEXT,
  pin: TEXT,
});

/** The options with their defaults. It refuses those that conflict. */
function completed(options: SignOptions): SignOptions & { cert: string } {
  const { signer, pkcs11Module, pkcs11Engine } = options;
  const key = options.key ?? (signer === undefined && pkcs11Module !== undefined ? 'pkcs11:' : undefined);
  const cert =
    options.cert ??
    (key && isTokenUri(key) ? TokenUri.parse(key).ofType('private').ofType('cert').text : key);
  if ((key === undefined) === (signer === undefined))
    throw invalidOption('either --key or --signer is needed, and not both');
  if (cert === undefined) throw invalidOption('--signer needs --cert');
  if ((pkcs11Module ?? pkcs11Engine) !== undefined && ![key ?? '', cert].some(isTokenUri))
    throw invalidOption('--pkcs11-module and --pkcs11-engine need --key pkcs11:URI');
  return { ...options, key, cert };
}

/** The token's library may stand in the key's URI, and then holds for the certificate too. */
function tokenSettingOf({ key = '', passphrase, pkcs11Module, pkcs11Engine }: SignOptions): TokenSetting {
  const module = isTokenUri(key) ? TokenUri.parse(key).module(pkcs11Module) : pkcs11Module;
  return { pin: passphrase, module, engine: pkcs11Engine };
}

async function signerFor(
  options: SignOptions & { cert: string },
  certificates: X509Certificate[],
  run: RunOptions,
): Promise<SignFunction> {
  const { key, signer, cert, passphrase } = options;
  if (key === undefined) return typeof signer === 'string' ? programSigner(signer, passphrase, run) : signer!;
  if (isTokenUri(key)) return tokenSigner(key, tokenSettingOf(options), run);
  const secret = await readKey(key, passphrase, run);
  if (!certificates.some((one) => one.checkPrivateKey(secret)))
    throw invalidOption(
      `${showText(withoutSecrets(cert))} is not the certificate of the key ${showText(key)}`,
    );
  return (data, hash) => signWith(hash, data, secret);
}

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
  const options = completed(checkSignCall(input, given));
  const [image, run] = [withoutUrl(input), runOf(options)];
  const signature = signatureFor(image, options.signature);
  if (image === '-' && options.signature === undefined)
    throw invalidOption('an image from standard input needs --signature');
  for (const file of [image, options.key, options.cert, options.signer, options.pin])
    if (typeof file === 'string' && !isTokenUri(file)) checkDistinct(file, signature);
  // A token may count each use, or ask a person, so all that can fail sooner does.
  checkDestination(signature);
  refuseOstreeRepository(signature);
  const certificates = await readCertificates(options.cert, run, tokenSettingOf(options));
  const signer = await signerFor(options, certificates, run);
  const data = await readImageFile(image, run);
  await holdImage(options.pin, nameOfImage(image), data, run);
  const ownHash = await ownHashIn(data, run);
  const hash = chosenHash({ hash: options.hash ?? ownHash });
  warnIfUnmountable(nameOfImage(image), [hash], (await verityHashOf(image, run)) ?? ownHash, run);
  const digest = await paced(verityDigest([data], hash), run);
  const answer: unknown = await abortable(Promise.resolve(signer(formatted(digest), hash)), run);
  if (!(answer instanceof Uint8Array)) throw invalidOption('the signer must give a Uint8Array');
  const signed =
    answer.length <= MAX_SIGNATURE ? signatureOf(digest, Buffer.from(answer), certificates) : undefined;
  if (!signed)
    throw new ComposefsError(
      'BAD_SIGNATURE',
      `the ${plural(answer.length, 'byte')} that the signer gave are no signature under ${showText(withoutSecrets(options.cert))}, so nothing was written; it must hash the data with ${hash}, and sign with that certificate's key, by RSA PKCS #1 v1.5 or ECDSA`,
    );
  await writeWholeFile(signature, [signed], run);
  return { digest, hash, signature };
}
