// Authenticode: the signature inside a PE file, which Secure Boot checks.
// sbsign cannot use a --signer, and writes the time into each signature. pe-library refuses Debian 12's systemd-boot.
import { createHash, X509Certificate } from 'node:crypto';
import * as asn1 from 'asn1js';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { PeProgram } from '../pe/program.js';
import { isPeFile } from '../pe/sections.js';
import {
  bytesOf,
  CONTENT_TAG,
  encoded,
  isOid,
  isTagged,
  octetsOf,
  oid,
  OIDS,
  partsOf,
  SEQUENCE_TAG,
  SET_TAG,
  wrapped,
  type Value,
} from './der.js';
import { readCertificates } from './keys.js';
import { MAX_SIGNATURE } from './limit.js';
import { hashName, signedData, signerInfo, signersOf } from './pkcs7.js';
import type { SigningKey } from './signing-key.js';
import { withoutSecrets } from './token-uri.js';

const INDIRECT_DATA = '1.3.6.1.4.1.311.2.1.4';
const PE_IMAGE_DATA = '1.3.6.1.4.1.311.2.1.15';
const CONTENT_TYPE = '1.2.840.113549.1.9.3';
const [BIT_STRING, OCTET_STRING, FILE_LINK, UNICODE_TEXT] = [0x03, 0x04, 0xa2, 0x80];
/** The most signatures of one file that are looked at. */
const MAX_SIGNATURES = 16;

/** Says what is wrong with a file's signature, or nothing if it is good. */
export type SignatureCheck = (data: Buffer) => string | undefined;

function hashOf(program: PeProgram): Buffer {
  const hash = createHash('sha256');
  for (const part of program.signedParts()) hash.update(part);
  return hash.digest();
}

/** The two parts of what is signed: a fixed text that says "a PE file", and the file's hash. */
function statementOf(program: PeProgram): Buffer {
  const text = wrapped(UNICODE_TEXT, Buffer.from('<<<Obsolete>>>', 'utf16le').swap16());
  const file = wrapped(
    SEQUENCE_TAG,
    wrapped(BIT_STRING, Buffer.of(0)),
    wrapped(CONTENT_TAG, wrapped(FILE_LINK, text)),
  );
  return Buffer.concat([
    wrapped(SEQUENCE_TAG, encoded(oid(PE_IMAGE_DATA)), file),
    wrapped(SEQUENCE_TAG, hashName('sha256'), wrapped(OCTET_STRING, hashOf(program))),
  ]);
}

/** The file with one signature, in place of any that it had. That holds no time, so RSA always gives the same bytes. */
export async function signProgram(given: PeProgram, key: SigningKey): Promise<Buffer> {
  const program = given.unsigned();
  const statement = statementOf(program);
  const attribute = (type: string, value: Buffer): Buffer =>
    wrapped(SEQUENCE_TAG, encoded(oid(type)), wrapped(SET_TAG, value));
  const attributes = [
    attribute(CONTENT_TYPE, encoded(oid(INDIRECT_DATA))),
    attribute(OIDS.messageDigest, wrapped(OCTET_STRING, createHash('sha256').update(statement).digest())),
  ];
  const signature = await key.sign(wrapped(SET_TAG, ...attributes), 'sha256');
  const middle = [
    wrapped(
      SEQUENCE_TAG,
      encoded(oid(INDIRECT_DATA)),
      wrapped(CONTENT_TAG, wrapped(SEQUENCE_TAG, statement)),
    ),
    wrapped(CONTENT_TAG, ...key.certificates.map(({ raw }) => raw)),
  ];
  return program.withSignature(signedData([hashName('sha256')], [signerInfo(signature, attributes)], middle));
}

/** What a signature says. Undefined if it is no Authenticode, or is not valid under a certificate that it carries. */
function readSignature(
  padded: Buffer,
): { hash?: Buffer; signer: X509Certificate; carried: X509Certificate[] } | undefined {
  try {
    const { offset, result } = asn1.fromBER(padded.subarray(0, MAX_SIGNATURE * 4));
    const [, hashNames, content, certificates] = partsOf(partsOf(partsOf(result)[1])[0]);
    const [type, tagged] = partsOf(content);
    const statement: Value[] = partsOf(partsOf(tagged)[0]);
    const carried = partsOf(certificates).map((one) => new X509Certificate(bytesOf(one)));
    const [first] = signersOf(padded.subarray(0, offset));
    const signer = carried.find(
      (one) => first?.isBy(one) && first.signs(Buffer.concat(statement.map(bytesOf)), one),
    );
    // Firmware takes the hash from the first of these names, which no signature covers.
    const isSha256 = isOid(partsOf(partsOf(hashNames)[0])[0], OIDS.sha256);
    const isRight = signer && isSha256 && isTagged(certificates) && isOid(type, INDIRECT_DATA);
    return isRight ? { hash: octetsOf(partsOf(statement[1])[1]), signer, carried } : undefined;
  } catch {
    // Both libraries throw on damage.
    return undefined;
  }
}

/** As firmware does, it takes a certificate or any that this has issued, and looks at no date. */
function isTrusted(
  signer: X509Certificate,
  carried: X509Certificate[],
  trusted: readonly X509Certificate[],
): boolean {
  // A certificate of version 1 has no field for its version, nor one that could call it an authority.
  const isFirstVersion = ({ raw }: X509Certificate): boolean =>
    !isTagged(partsOf(partsOf(asn1.fromBER(raw).result)[0])[0]);
  const mayIssue = (one: X509Certificate): boolean =>
    one.ca || (trusted.includes(one) && isFirstVersion(one));
  const chain = new Set([signer]);
  for (const one of chain) {
    if (trusted.some(({ raw }) => raw.equals(one.raw))) return true;
    for (const issuer of [...trusted, ...carried])
      if (mayIssue(issuer) && one.checkIssued(issuer) && one.verify(issuer.publicKey)) chain.add(issuer);
  }
  return false;
}

export const signatureCheck =
  (trusted: readonly X509Certificate[], name: string): SignatureCheck =>
  (data) => {
    try {
      const program = isPeFile(data) ? new PeProgram(data) : undefined;
      if (!program?.isSigned) return 'it is not signed, so Secure Boot refuses it';
      const valid = [...program.signatures()]
        .slice(0, MAX_SIGNATURES)
        .flatMap((one) => readSignature(one) ?? []);
      if (valid.length === 0) return 'its signature is damaged, or uses another hash than SHA-256';
      const own = valid.filter(({ signer, carried }) => isTrusted(signer, carried, trusted));
      if (own.length === 0)
        return `it is signed by ${showText((valid[0]!.signer.subject ?? '').replaceAll('\n', ', ').slice(0, 200))}, and not under the certificate ${name}`;
      const actual = hashOf(program);
      return own.some(({ hash }) => hash?.equals(actual))
        ? undefined
        : 'it has been changed since it was signed';
    } catch (error) {
      if (!(error instanceof ComposefsError)) throw error;
      return error.message;
    }
  };

/** Checks files against the certificates in `cert`. */
export const signatureCheckBy = async (cert: string, run: RunOptions): Promise<SignatureCheck> =>
  signatureCheck(await readCertificates(cert, run), showText(withoutSecrets(cert)));
