// Signs with a key in a PKCS #11 token, and reads a certificate from one.
import { resolve } from 'node:path';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { runProgram, type ProgramResult } from '../../system/process/programs.js';
import { Openssl, PIN_VARIABLE, PROVIDER, type TokenSetting } from './openssl.js';
import { complaintOf, type SignFunction } from './signers.js';
import { TokenUri } from './token-uri.js';

/** The attributes of a URI that libp11 0.4.12 knows. It refuses one with any other. */
const KNOWN_TO_ENGINE = ['model', 'manufacturer', 'token', 'serial', 'object', 'id', 'type'];

function adviceFor({ stderr }: ProgramResult, key: TokenUri, hasPin: boolean, usesProvider: boolean): string {
  const unknown = key.names.filter((name) => !KNOWN_TO_ENGINE.includes(name));
  if (stderr.includes('not a valid PKCS#11 URI') && unknown.length > 0)
    return `; the engine does not know ${unknown.join(' and ')}`;
  if (stderr.includes('Multiple matching slots')) return '; add token= or serial= to the URI';
  if (!hasPin) return '; if the token needs a PIN, put it in CFS_KEY_PASSPHRASE';
  return usesProvider || stderr.includes('Login failed')
    ? '; check the PIN before you try again, because a token locks after a few wrong ones'
    : '';
}

/** Each signature logs in once. Nothing is tried again, since a wrong PIN would count twice. */
export async function tokenSigner(text: string, given: TokenSetting, run: RunOptions): Promise<SignFunction> {
  const key = TokenUri.parse(text).ofType('private');
  const setting = {
    engine: given.engine,
    module: key.module(given.module),
    pin: await key.pin(given.pin, run),
  };
  const { pin } = setting;
  return (data, hash) =>
    Openssl.with(setting, run, async (openssl) => {
      const flags = await openssl.flagsForKey(key.text);
      const passIn = pin ? ['-passin', `env:${PIN_VARIABLE}`] : [];
      // A key may want the PIN again for each signature, as in the signing slot of a PIV card. -passin does not
      // answer that question.
      const { result, made } = await openssl.make(
        ['dgst', `-${hash}`, '-binary', ...flags, ...passIn, '-sign', key.text, openssl.write('data', data)],
        pin && `${pin}\n`,
      );
      if (made.length > 0) return made;
      const advice = adviceFor(result, key, pin !== undefined, flags === PROVIDER);
      throw new ComposefsError(
        'IO',
        `openssl cannot sign with ${showText(key.text)}: ${complaintOf(result, pin)}${advice}`,
      );
    });
}

/** A certificate in PEM, read without a login. The engine cannot give one to openssl, so p11tool stands in for it. */
export async function certificateOnToken(
  text: string,
  given: TokenSetting,
  run: RunOptions,
): Promise<Buffer> {
  const uri = TokenUri.parse(text).ofType('cert');
  const module = uri.module(given.module);
  const refusal = (fault: string): ComposefsError =>
    new ComposefsError('IO', `cannot read the certificate ${showText(uri.text)}: ${fault}`);
  const library = module ? [`--provider=${module.includes('/') ? resolve(module) : module}`] : [];
  const exported = await runProgram('p11tool', [...library, '--export', uri.text], {
    signal: run.signal,
    encoding: 'latin1',
  });
  if (exported.ok) return Buffer.from(exported.stdout);
  if (exported.ran) throw refusal(`p11tool failed: ${complaintOf(exported)}`);
  return Openssl.with({ module }, run, async (openssl) => {
    if (!(await openssl.useProvider()))
      throw refusal(
        'that needs p11tool, from gnutls-bin, or pkcs11-provider; install one, or give --cert a file',
      );
    const { result, made } = await openssl.make(['x509', ...PROVIDER, '-in', uri.text], '');
    if (made.length === 0) throw refusal(`openssl failed: ${complaintOf(result)}`);
    return made;
  });
}
