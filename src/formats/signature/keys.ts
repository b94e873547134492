// Reads private keys and X.509 certificates, of the kinds that fs-verity takes.
import { createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import { ComposefsError, withinFile } from '../../base/errors.js';
import type { RunOptions } from '../../base/run.js';
import { readWholeFile } from '../../system/streams/byte-stream.js';
import type { TokenSetting } from './openssl.js';
import { isTokenUri, withoutSecrets } from './token-uri.js';

/** The forms of a private key. DER does not say which it has, so each is tried. */
const DER_TYPES = ['pkcs8', 'pkcs1', 'sec1'] as const;
/** The start of the object identifiers of PKCS #5, with which an encrypted key begins. */
const PASSWORD_ENCRYPTION = Buffer.from('2a864886f70d0105', 'hex');

const refusal = (fault: string): ComposefsError => new ComposefsError('INVALID_CONFIG', fault);

function checkKind({ asymmetricKeyType }: KeyObject): void {
  if (asymmetricKeyType !== 'rsa' && asymmetricKeyType !== 'ec')
    throw refusal(`its key is of the kind ${asymmetricKeyType}, and fs-verity takes RSA or ECDSA`);
}

const isDer = (data: Buffer): boolean => data[0] === 0x30 && !data.includes('-----BEGIN ');

/** PEM is ASCII, so taking out a byte-order mark and the zero bytes undoes UTF-16 of either order. */
async function readPemOrDer(file: string, run: RunOptions): Promise<Buffer> {
  const data = await readWholeFile(file, 1 << 20, 'INVALID_CONFIG', run);
  if (isDer(data)) return data;
  const text = data
    .toString('latin1')
    .replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/, '')
    .replaceAll('\0', '');
  return Buffer.from(text, 'latin1');
}

/** The certificates in a file, one in DER or any number in PEM, or the one that a `pkcs11:` URI names. */
export async function readCertificates(
  file: string,
  run: RunOptions,
  token: TokenSetting = {},
): Promise<X509Certificate[]> {
  const onToken =
    isTokenUri(file) && (await (await import('./token.js')).certificateOnToken(file, token, run));
  return withinFile(withoutSecrets(file), async () => {
    const data = onToken || (await readPemOrDer(file, run));
    const parts = data
      .toString('latin1')
      .match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [data];
    let certificates: X509Certificate[];
    try {
      certificates = parts.map((part) => new X509Certificate(part));
    } catch {
      throw refusal(
        data.includes('PRIVATE KEY-----')
          ? 'it holds a key and no certificate; name that with --cert'
          : 'it is not an X.509 certificate, in PEM or DER',
      );
    }
    for (const { publicKey } of certificates) checkKind(publicKey);
    return certificates;
  });
}

function orUndefined<T>(parse: () => T): T | undefined {
  try {
    return parse();
  } catch {
    return undefined;
  }
}

export function readKey(file: string, passphrase: string | undefined, run: RunOptions): Promise<KeyObject> {
  return withinFile(file, async () => {
    const data = await readPemOrDer(file, run);
    const forms = isDer(data) ? DER_TYPES.map((type) => ({ format: 'der' as const, type })) : [{}];
    for (const form of forms) {
      const key = orUndefined(() => createPrivateKey({ key: data, passphrase: passphrase ?? '', ...form }));
      if (!key) continue;
      checkKind(key);
      return key;
    }
    throw refusal(
      data.includes('ENCRYPTED') || (isDer(data) && data.subarray(0, 32).includes(PASSWORD_ENCRYPTION))
        ? 'it is encrypted, and CFS_KEY_PASSPHRASE does not hold its passphrase'
        : 'it is not a private key, in PEM or DER',
    );
  });
}
