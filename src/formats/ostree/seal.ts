// What seals a commit: the digest that it states for its image, and Ed25519 signatures over its bytes.
import { createPublicKey, verify, type KeyObject } from 'node:crypto';
import { ComposefsError } from '../../base/errors.js';
import { plural } from '../../base/escape.js';
import { conflictLine, decodeSavedText } from '../../base/text.js';
import { dictionary, elements, Malformed, UNALIGNED } from './gvariant.js';
import type { Commit } from './objects.js';

export const DIGEST_KEY = 'ostree.composefs.digest.v0';
const SIGNATURES_KEY = 'ostree.sign.ed25519';
const CONTAINER_KEY = 'ostree.container.image-config';
const KEY_SIZE = 32;
const SIGNATURE_SIZE = 64;
/** The most signatures that are checked. Each costs a pass over the commit for each key. */
const MAX_SIGNATURES = 1000;

/** The image's digest that a commit states. Undefined if there is none that ostree would take. */
export function statedDigest({ metadata }: Commit): string | undefined {
  const { type, value } = metadata.get(DIGEST_KEY) ?? {};
  return type === 'ay' && value?.length === 32 ? value.toString('hex') : undefined;
}

/** The import of a container image adds a commit on top of the one that was signed. This gives that one. */
export const signedParent = ({ metadata, parent }: Commit): string | undefined =>
  metadata.get(CONTAINER_KEY)?.type === 's' ? parent : undefined;

/** The Ed25519 signatures in a commitmeta. One of another size is a fault, since it can stop a boot. */
export function parseSignatures(data: Buffer): Buffer[] {
  const { type, value } = dictionary(data).get(SIGNATURES_KEY) ?? {};
  const signatures = [];
  for (const signature of type === 'aay' ? elements(value!, UNALIGNED) : []) {
    if (signature.length !== SIGNATURE_SIZE)
      throw new Malformed(
        `a signature has ${plural(signature.length, 'byte')}, and should have ${SIGNATURE_SIZE}`,
      );
    if (signatures.push(signature) > MAX_SIGNATURES)
      throw new Malformed(`it has more than the limit of ${plural(MAX_SIGNATURES, 'signature')}`);
  }
  return signatures;
}

export const isSignedBy = (key: KeyObject, commit: Buffer, signatures: readonly Buffer[]): boolean =>
  signatures.some((signature) => verify(null, commit, key, signature));

/** A public key as ostree writes it. */
export const keyText = (key: KeyObject): string =>
  Buffer.from(key.export({ format: 'jwk' }).x!, 'base64url').toString('base64');

const refusal = (line: number, fault: string): ComposefsError =>
  new ComposefsError('INVALID_CONFIG', `line ${line}: ${fault}`, { line });

function keyInPem(text: string, line: number): KeyObject {
  if (text.includes('PRIVATE KEY'))
    throw refusal(line, 'this is a private key; "openssl pkey -pubout" gives its public one');
  let key: KeyObject;
  try {
    key = createPublicKey(text);
  } catch {
    throw refusal(line, 'this is not a whole public key in PEM');
  }
  if (key.asymmetricKeyType === 'ed25519') return key;
  throw refusal(line, `the key is of the type ${key.asymmetricKeyType}, and ostree boots only with Ed25519`);
}

function keyInBase64(text: string, line: number): KeyObject {
  const data = /^[\da-z+/]+=*$/i.test(text) ? Buffer.from(text, 'base64') : undefined;
  if (data?.length === 2 * KEY_SIZE)
    throw refusal(line, 'this is a secret key; the public one is its last 32 bytes');
  if (data?.length !== KEY_SIZE)
    throw refusal(line, `a public key is needed: ${KEY_SIZE} bytes in base64, or PEM`);
  return createPublicKey({
    key: { kty: 'OKP', crv: 'Ed25519', x: data.toString('base64url') },
    format: 'jwk',
  });
}

/** Reads public keys: in base64 with one on a line, or in PEM. No message repeats the text, which may be a secret. */
export function parsePublicKeys(data: Buffer): KeyObject[] {
  const text = decodeSavedText(data, 'INVALID_CONFIG').toString();
  const conflict = conflictLine(text);
  if (conflict) throw refusal(conflict, 'this is the marker of a merge conflict');
  const lines = text.split(/\r\n|[\r\n]/).map((line) => line.trim());
  const keys = [];
  for (let index = 0; index < lines.length; index++) {
    const [line, first] = [lines[index]!, index];
    if (line === '' || line.startsWith('#')) continue;
    if (line.startsWith('-----BEGIN ')) {
      while (index < lines.length && !lines[index]!.startsWith('-----END ')) index++;
      keys.push(
        keyInPem(
          lines
            .slice(first, index + 1)
            .filter(Boolean)
            .join('\n'),
          first + 1,
        ),
      );
    } else keys.push(keyInBase64(line, first + 1));
  }
  if (keys.length === 0) throw new ComposefsError('INVALID_CONFIG', 'it holds no public key');
  return keys;
}
