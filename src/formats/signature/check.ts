// Finds an image's signature, and checks it against a certificate.
import { existsSync } from 'node:fs';
import { algorithmOf, HASHES, type HashAlgorithm } from '../../base/algorithms.js';
import { ComposefsError, invalidOption, withinFile } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import type { GivenBytes } from '../../system/streams/given-streams.js';
import { paced } from '../../system/process/pace.js';
import { verityDigest } from '../../system/verity/hasher.js';
import { readCertificates } from './keys.js';
import { MAX_SIGNATURE } from './limit.js';
import { formatted, signersOf } from './pkcs7.js';
import { withoutSecrets } from './token-uri.js';

/** Where an image's signature is, unless the caller names a file. */
export const signatureBeside = (image: string): string => `${image}.sig`;

/** The path of an image's signature: the file that is named, or else the one beside the image. */
export function signatureFor(image: string | GivenBytes, signature: string | undefined): string {
  if (signature !== undefined) return signature;
  if (typeof image === 'string') return signatureBeside(image);
  throw invalidOption('an image from bytes or a stream needs the option signature');
}

/** The bytes of a signature file, or undefined if there is no such file. */
export async function readSignatureFile(file: string, run: RunOptions): Promise<Buffer | undefined> {
  if (file !== '-' && !existsSync(file)) return undefined;
  return withinFile(file, () => readWholeFile(file, MAX_SIGNATURE, 'BAD_SIGNATURE', run));
}

/** Gives the digest that was signed, or throws `BAD_SIGNATURE`. `place` says where the signature should be. */
export async function checkSignature(
  image: Buffer,
  signature: Buffer | undefined,
  place: string,
  cert: string,
  run: RunOptions,
): Promise<string> {
  const certificates = await readCertificates(cert, run);
  const refusal = (fault: string): ComposefsError =>
    new ComposefsError('BAD_SIGNATURE', `the signature in ${showText(place)} ${fault}`, { file: place });
  if (!signature)
    throw new ComposefsError('BAD_SIGNATURE', `there is no signature in ${showText(place)}`, { file: place });
  const signers = signersOf(signature);
  if (signers.length === 0) throw refusal('is not PKCS #7 with SHA-256 or SHA-512');
  const pairs = signers.flatMap((signer) =>
    certificates.filter((one) => signer.isBy(one)).map((one) => [signer, one] as const),
  );
  if (pairs.length === 0)
    throw refusal(`was not made with the certificate ${showText(withoutSecrets(cert))}`);
  // The signature's own hash is nearly always the digest's.
  for (const hash of new Set([pairs[0]![0].hash, ...HASHES])) {
    const digest = await paced(verityDigest([image], hash), run);
    if (pairs.some(([signer, certificate]) => signer.signs(formatted(digest), certificate))) return digest;
  }
  throw refusal('is not of this image, or is damaged');
}

/**
 * The hashes of the digests that a signature covers. `signed` is the digest that a certificate has shown it to cover.
 * Without that, each signer's own hash is the best guess.
 */
export const signedHashes = (signature: Buffer | undefined, signed: string | undefined): HashAlgorithm[] =>
  signed ? [algorithmOf(signed)] : signature ? signersOf(signature).map(({ hash }) => hash) : [];

/** Checks an image against its signature file, and gives the digest that was signed. */
export async function checkSignedFile(
  image: string | GivenBytes,
  data: Buffer,
  options: RunOptions & { cert: string; signature?: string },
): Promise<string> {
  const signature = signatureFor(image, options.signature);
  return checkSignature(data, await readSignatureFile(signature, options), signature, options.cert, options);
}
