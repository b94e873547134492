// A key that signs, wherever it is kept: in a file, in a token, or behind a program.
import { sign as signWith, type X509Certificate } from 'node:crypto';
import type { HashAlgorithm } from '../../base/algorithms.js';
import { ComposefsError, invalidOption } from '../../base/errors.js';
import { plural, showText } from '../../base/escape.js';
import { abortable, type RunOptions } from '../../base/run.js';
import { readCertificates, readKey } from './keys.js';
import { MAX_SIGNATURE } from './limit.js';
import type { TokenSetting } from './openssl.js';
import { validSignature, type BareSignature } from './pkcs7.js';
import { programSigner, type SignFunction } from './signers.js';
import { isTokenUri, TokenUri, withoutSecrets } from './token-uri.js';
import { tokenSigner } from './token.js';

export interface KeyOptions {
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
}

export interface SigningKey {
  /** The key's own, and any that came with it. */
  certificates: X509Certificate[];
  /** Gives a signature only once it has proved valid. */
  sign(data: Buffer, hash: HashAlgorithm): Promise<BareSignature>;
}

/** The options with their defaults. It refuses those that conflict. */
export function withKeyDefaults<Options extends KeyOptions>(options: Options): Options & { cert: string } {
  const { signer, pkcs11Module, pkcs11Engine } = options;
  const key = options.key ?? (signer === undefined && pkcs11Module !== undefined ? 'pkcs11:' : undefined);
  const cert =
    options.cert ??
    (key && isTokenUri(key) ? TokenUri.parse(key).ofType('private').ofType('cert').text : key);
  if ((key === undefined) === (signer === undefined))
    throw invalidOption(`either --key or --signer is needed${key === undefined ? '' : ', and not both'}`);
  if (cert === undefined) throw invalidOption('--signer needs --cert');
  if ((pkcs11Module ?? pkcs11Engine) !== undefined && ![key ?? '', cert].some(isTokenUri))
    throw invalidOption('--pkcs11-module and --pkcs11-engine need --key pkcs11:URI');
  return { ...options, key, cert };
}

/** The token's library may stand in the key's URI, and then holds for the certificate too. */
function tokenSettingOf({ key = '', passphrase, pkcs11Module, pkcs11Engine }: KeyOptions): TokenSetting {
  const module = isTokenUri(key) ? TokenUri.parse(key).module(pkcs11Module) : pkcs11Module;
  return { pin: passphrase, module, engine: pkcs11Engine };
}

async function signerFor(
  options: KeyOptions & { cert: string },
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

export async function openSigningKey(
  options: KeyOptions & { cert: string },
  run: RunOptions,
): Promise<SigningKey> {
  const certificates = await readCertificates(options.cert, run, tokenSettingOf(options));
  const signer = await signerFor(options, certificates, run);
  const sign: SigningKey['sign'] = async (data, hash) => {
    const answer: unknown = await abortable(Promise.resolve(signer(data, hash)), run);
    if (!(answer instanceof Uint8Array)) throw invalidOption('the signer must give a Uint8Array');
    const signed =
      answer.length <= MAX_SIGNATURE
        ? validSignature(data, hash, Buffer.from(answer), certificates)
        : undefined;
    if (!signed)
      throw new ComposefsError(
        'BAD_SIGNATURE',
        `the ${plural(answer.length, 'byte')} that the signer gave are no signature under ${showText(withoutSecrets(options.cert))}, so nothing was written; it must hash the data with ${hash}, and sign with that certificate's key, by RSA PKCS #1 v1.5 or ECDSA`,
      );
    return signed;
  };
  return { certificates, sign };
}
