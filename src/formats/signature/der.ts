// The pieces of DER that signatures are made of.
import type { X509Certificate } from 'node:crypto';
import * as asn1 from 'asn1js';

export const OIDS = {
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  messageDigest: '1.2.840.113549.1.9.4',
  rsa: '1.2.840.113549.1.1.1',
  sha256: '2.16.840.1.101.3.4.2.1',
  sha512: '2.16.840.1.101.3.4.2.3',
  ecdsa: { sha256: '1.2.840.10045.4.3.2', sha512: '1.2.840.10045.4.3.4' },
};
const CONTEXT = 3;
export const SEQUENCE_TAG = 0x30;
export const SET_TAG = 0x31;
export const CONTENT_TAG = 0xa0;

export type Value = asn1.BaseBlock;

export const oid = (value: string): Value => new asn1.ObjectIdentifier({ value });
export const sequence = (...value: Value[]): Value => new asn1.Sequence({ value });
export const partsOf = (value: Value | undefined): Value[] =>
  value instanceof asn1.Constructed ? value.valueBlock.value : [];
export const bytesOf = (value: Value | undefined): Buffer => Buffer.from(value?.valueBeforeDecodeView ?? []);
export const octetsOf = (value: Value | undefined): Buffer | undefined =>
  value instanceof asn1.OctetString ? Buffer.from(value.valueBlock.valueHexView) : undefined;
export const isOid = (value: Value | undefined, wanted: string): boolean =>
  bytesOf(value).equals(Buffer.from(oid(wanted).toBER()));
export const isTagged = (value: Value | undefined): boolean => value?.idBlock.tagClass === CONTEXT;

/** A certificate's issuer and serial number, by which a signature names it. */
export function identityOf(certificate: X509Certificate): [Value, Value] {
  const fields = partsOf(partsOf(asn1.fromBER(certificate.raw).result)[0]);
  const [serial, , issuer] = fields.slice(isTagged(fields[0]) ? 1 : 0);
  return [issuer!, serial!];
}

export const version = (): Value => new asn1.Integer({ value: 1 });

export const encoded = (value: Value): Buffer => Buffer.from(value.toBER());

/** A DER value around parts that are encoded already. They keep their very bytes, which a signature may cover. */
export function wrapped(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const length = [];
  for (let left = content.length; left > 0; left >>= 8) length.unshift(left & 0xff);
  const head = content.length < 0x80 ? [tag, content.length] : [tag, 0x80 | length.length, ...length];
  return Buffer.concat([Buffer.from(head), content]);
}
