// The detached PKCS #7 signature that `fsverity sign` writes, and that the kernel takes.
// The format: https://www.rfc-editor.org/rfc/rfc2315. What is signed: https://docs.kernel.org/filesystems/fsverity.html
import { createHash, verify, type X509Certificate } from 'node:crypto';
import * as asn1 from 'asn1js';
import { algorithmOf, ALGORITHMS, HASHES, type HashAlgorithm } from '../../base/algorithms.js';
import {
  bytesOf,
  CONTENT_TAG,
  encoded,
  identityOf,
  isOid,
  isTagged,
  octetsOf,
  oid,
  OIDS,
  partsOf,
  sequence,
  SEQUENCE_TAG,
  SET_TAG,
  version,
  wrapped,
  type Value,
} from './der.js';

/** What is signed: `fsverity_formatted_digest` of the kernel. */
export function formatted(digest: string): Buffer {
  const { number, size } = ALGORITHMS[algorithmOf(digest)];
  return Buffer.concat([Buffer.from('FSVerity'), Buffer.of(number, 0, size, 0), Buffer.from(digest, 'hex')]);
}

/** `middle` has what is signed, and perhaps certificates. By default the content lies elsewhere. */
export function signedData(
  hashNames: Buffer[],
  signers: Buffer[],
  middle = [encoded(sequence(oid(OIDS.data)))],
): Buffer {
  const content = wrapped(
    SEQUENCE_TAG,
    encoded(version()),
    wrapped(SET_TAG, ...hashNames),
    ...middle,
    wrapped(SET_TAG, ...signers),
  );
  return wrapped(SEQUENCE_TAG, encoded(oid(OIDS.signedData)), wrapped(CONTENT_TAG, content));
}

/** An ECDSA signature in DER, from its two numbers end to end, as tokens and some cloud services give them. */
function ecdsaInDer(numbers: Buffer): Buffer {
  const halves = [numbers.subarray(0, numbers.length >> 1), numbers.subarray(numbers.length >> 1)];
  return encoded(
    sequence(...halves.map((half) => asn1.Integer.fromBigInt(BigInt(`0x0${half.toString('hex')}`)))),
  );
}

/** A bare RSA or ECDSA signature, and the certificate under which it is valid. */
export interface BareSignature {
  value: Buffer;
  hash: HashAlgorithm;
  certificate: X509Certificate;
}

/** Takes what a signer gave for `data`, as bytes or in base64. Undefined unless it is valid under one of the certificates. */
export function validSignature(
  data: Buffer,
  hash: HashAlgorithm,
  answer: Buffer,
  certificates: readonly X509Certificate[],
): BareSignature | undefined {
  const forms = [answer, Buffer.from(answer.toString('latin1'), 'base64')].flatMap((one) => [
    one,
    ecdsaInDer(one),
  ]);
  for (const certificate of certificates) {
    const value = forms.find((form) => verify(hash, data, certificate.publicKey, form));
    if (value) return { value, hash, certificate };
  }
  return undefined;
}

export const hashName = (hash: HashAlgorithm): Buffer => encoded(sequence(oid(OIDS[hash]), new asn1.Null()));

/** With `attributes`, those are what has been signed. */
export function signerInfo({ value, hash, certificate }: BareSignature, attributes?: Buffer[]): Buffer {
  const method =
    certificate.publicKey.asymmetricKeyType === 'rsa'
      ? sequence(oid(OIDS.rsa), new asn1.Null())
      : sequence(oid(OIDS.ecdsa[hash]));
  return wrapped(
    SEQUENCE_TAG,
    ...[version(), sequence(...identityOf(certificate))].map(encoded),
    hashName(hash),
    ...(attributes ? [wrapped(CONTENT_TAG, ...attributes)] : []),
    ...[method, new asn1.OctetString({ valueHex: value })].map(encoded),
  );
}

/** The signature file for a signature of `formatted(digest)`. */
export const detached = (signature: BareSignature): Buffer =>
  signedData([hashName(signature.hash)], [signerInfo(signature)]);

export interface Signer {
  hash: HashAlgorithm;
  isBy(certificate: X509Certificate): boolean;
  /** Whether the certificate's key signed this content. */
  signs(content: Buffer, certificate: X509Certificate): boolean;
}

function signerOf(info: Value): Signer[] {
  const [, identity, hashName, ...rest] = partsOf(info);
  const attributes = isTagged(rest[0]) ? rest.shift() : undefined;
  const hash = HASHES.find((name) => isOid(partsOf(hashName)[0], OIDS[name]));
  const value = octetsOf(rest[1]);
  if (!hash || !value) return [];
  const stated = octetsOf(
    partsOf(
      partsOf(partsOf(attributes).find((attribute) => isOid(partsOf(attribute)[0], OIDS.messageDigest)))[1],
    )[0],
  );
  const signs = (content: Buffer, { publicKey }: X509Certificate): boolean => {
    if (!attributes) return verify(hash, content, publicKey, value);
    // With attributes, those are signed, and one of them holds the hash of the content.
    return (
      stated?.equals(createHash(hash).update(content).digest()) === true &&
      verify(hash, bytesOf(attributes).fill(SET_TAG, 0, 1), publicKey, value)
    );
  };
  const isBy = (certificate: X509Certificate): boolean =>
    identityOf(certificate).every((part, at) => bytesOf(part).equals(bytesOf(partsOf(identity)[at])));
  return [{ hash, isBy, signs }];
}

/** The SignerInfo values of a signature. Empty if it is no signature. */
function signerInfosOf(signature: Buffer): Value[] {
  try {
    const { offset, result } = asn1.fromBER(signature);
    const [type, content] = partsOf(result);
    return offset === signature.length && isOid(type, OIDS.signedData)
      ? partsOf(partsOf(partsOf(content)[0]).at(-1)).filter((info) => signerOf(info).length > 0)
      : [];
  } catch {
    // The library throws on some damage, and on nesting that overflows the stack.
    return [];
  }
}

/** The signers in a signature. Empty if it is not PKCS #7 with a hash that we know. */
export const signersOf = (signature: Buffer): Signer[] => signerInfosOf(signature).flatMap(signerOf);

/** The members of a DER set: each once, in the order of their bytes. */
const distinct = (values: (Value | undefined)[]): Buffer[] =>
  [...new Set(values.map((value) => bytesOf(value).toString('hex')))]
    .sort()
    .map((hex) => Buffer.from(hex, 'hex'));

/** One signature with the signers of both, which verifies whatever either of them does. */
export function joinSignatures(first: Buffer | undefined, second: Buffer): Buffer {
  const earlier = first?.equals(second) === false ? signerInfosOf(first) : [];
  if (earlier.length === 0) return second;
  const infos = [...earlier, ...signerInfosOf(second)];
  return signedData(distinct(infos.map((info) => partsOf(info)[2])), distinct(infos));
}
