// The detached PKCS #7 signature that `fsverity sign` writes, and that the kernel takes.
// The format: https://www.rfc-editor.org/rfc/rfc2315. What is signed: https://docs.kernel.org/filesystems/fsverity.html
import { createHash, verify, type X509Certificate } from 'node:crypto';
import * as asn1 from 'asn1js';
import { algorithmOf, ALGORITHMS, HASHES, type HashAlgorithm } from '../../base/algorithms.js';

const OIDS = {
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  messageDigest: '1.2.840.113549.1.9.4',
  rsa: '1.2.840.113549.1.1.1',
  sha256: '2.16.840.1.101.3.4.2.1',
  sha512: '2.16.840.1.101.3.4.2.3',
  ecdsa: { sha256: '1.2.840.10045.4.3.2', sha512: '1.2.840.10045.4.3.4' },
};
const CONTEXT = 3;
const SEQUENCE_TAG = 0x30;
const SET_TAG = 0x31;
const CONTENT_TAG = 0xa0;

type Value = asn1.BaseBlock;

const oid = (value: string): Value => new asn1.ObjectIdentifier({ value });
const sequence = (...value: Value[]): Value => new asn1.Sequence({ value });
const partsOf = (value: Value | undefined): Value[] =>
  value instanceof asn1.Constructed ? value.valueBlock.value : [];
const bytesOf = (value: Value | undefined): Buffer => Buffer.from(value?.valueBeforeDecodeView ?? []);
const octetsOf = (value: Value | undefined): Buffer | undefined =>
  value instanceof asn1.OctetString ? Buffer.from(value.valueBlock.valueHexView) : undefined;
const isOid = (value: Value | undefined, wanted: string): boolean =>
  bytesOf(value).equals(Buffer.from(oid(wanted).toBER()));
const isTagged = (value: Value | undefined): boolean => value?.idBlock.tagClass === CONTEXT;

/** What is signed: `fsverity_formatted_digest` of the kernel. */
export function formatted(digest: string): Buffer {
  const { number, size } = ALGORITHMS[algorithmOf(digest)];
  return Buffer.concat([Buffer.from('FSVerity'), Buffer.of(number, 0, size, 0), Buffer.from(digest, 'hex')]);
}

/** A certificate's issuer and serial number, by which a signature names it. */
function identityOf(certificate: X509Certificate): [Value, Value] {
  const fields = partsOf(partsOf(asn1.fromBER(certificate.raw).result)[0]);
  const [serial, , issuer] = fields.slice(isTagged(fields[0]) ? 1 : 0);
  return [issuer!, serial!];
}

const version = (): Value => new asn1.Integer({ value: 1 });

const encoded = (value: Value): Buffer => Buffer.from(value.toBER());

/** A DER value around parts that are encoded already. They keep their very bytes, which a signature may cover. */
function wrapped(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const length = [];
  for (let left = content.length; left > 0; left >>= 8) length.unshift(left & 0xff);
  const head = content.length < 0x80 ? [tag, content.length] : [tag, 0x80 | length.length, ...length];
  return Buffer.concat([Buffer.from(head), content]);
}

function signedData(hashNames: Buffer[], signers: Buffer[]): Buffer {
  const content = wrapped(
    SEQUENCE_TAG,
    encoded(version()),
    wrapped(SET_TAG, ...hashNames),
    encoded(sequence(oid(OIDS.data))),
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

/**
 * Wraps what a signer gave for `formatted(digest)`: a signature as bytes or in base64. Undefined unless it is valid
 * under one of the certificates.
 */
export function signatureOf(
  digest: string,
  answer: Buffer,
  certificates: readonly X509Certificate[],
): Buffer | undefined {
  const forms = [answer, Buffer.from(answer.toString('latin1'), 'base64')].flatMap((one) => [
    one,
    ecdsaInDer(one),
  ]);
  for (const certificate of certificates) {
    const value = forms.find((form) =>
      verify(algorithmOf(digest), formatted(digest), certificate.publicKey, form),
    );
    if (value) return wrapSignature(digest, value, certificate);
  }
  return undefined;
}

function wrapSignature(digest: string, value: Buffer, certificate: X509Certificate): Buffer {
  const hash = algorithmOf(digest);
  const hashName = sequence(oid(OIDS[hash]), new asn1.Null());
  const method =
    certificate.publicKey.asymmetricKeyType === 'rsa'
      ? sequence(oid(OIDS.rsa), new asn1.Null())
      : sequence(oid(OIDS.ecdsa[hash]));
  const identity = sequence(...identityOf(certificate));
  const signer = sequence(version(), identity, hashName, method, new asn1.OctetString({ valueHex: value }));
  return signedData([encoded(hashName)], [encoded(signer)]);
}

export interface Signer {
  hash: HashAlgorithm;
  isBy(certificate: X509Certificate): boolean;
  /** Whether the certificate's key signed this digest. */
  signs(digest: string, certificate: X509Certificate): boolean;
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
  const signs = (digest: string, { publicKey }: X509Certificate): boolean => {
    if (!attributes) return verify(hash, formatted(digest), publicKey, value);
    // With attributes, those are signed, and one of them holds the hash of the content.
    return (
      stated?.equals(createHash(hash).update(formatted(digest)).digest()) === true &&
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
