// The ways to sign with a key that is not in a file: a PKCS #11 token through openssl, or a program of the user's.
import { writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { HashAlgorithm } from '../base/algorithms.js';
import { toBuffer, toBytes } from '../base/bytes.js';
import { attempt, ComposefsError, invalidOption, ioError } from '../base/errors.js';
import { show, showText } from '../base/escape.js';
import type { RunOptions } from '../base/run.js';
import { runProgram, type ProgramResult } from '../platform/programs.js';
import { Scratch } from '../platform/scratch.js';

/** Hashes the data with `hash` and signs that, by RSA with PKCS #1 v1.5 padding or by ECDSA. */
export type SignFunction = (data: Uint8Array, hash: HashAlgorithm) => Uint8Array | Promise<Uint8Array>;

/** Where openssl finds a token, and what unlocks it. */
export interface TokenSetting {
  pin: string | undefined;
  /** The token's library. */
  module: string | undefined;
  /** openssl's engine for PKCS #11. */
  engine: string | undefined;
}

const PIN_VARIABLE = 'CFS_TOKEN_PIN';
const MOST_SAID = 400;

export const isTokenUri = (key: string): boolean => /^pkcs11:/i.test(key);

/** What a program said on failing, as one line without the secret. */
function complaintOf({ stderr, saidTooMuch, ending }: ProgramResult, secrets: string[]): string {
  if (saidTooMuch) return 'it wrote far more than a signature has';
  const text = secrets.reduce((said, secret) => said.replaceAll(toBytes(secret), '***'), stderr);
  const line = show(
    text
      .trim()
      .replace(/\s*\n\s*/g, '; ')
      .slice(0, MOST_SAID),
  );
  return line ? `${line} (it ${ending})` : `it ${ending}, and printed nothing`;
}

/** The program gets the data on standard input and the hash in CFS_SIGN_HASH, and writes the signature. */
export const programSigner =
  (program: string, passphrase: string | undefined, { signal }: RunOptions): SignFunction =>
  async (input, hash) => {
    const result = await runProgram(program, [], {
      input,
      env: { CFS_SIGN_HASH: hash },
      signal,
      encoding: 'latin1',
      keepsLastNewline: true,
    });
    if (!result.ran)
      throw invalidOption(
        `there is no program ${showText(program)}; --signer takes a program with no arguments, such as ./sign.sh`,
      );
    if (result.ok) return toBuffer(result.stdout);
    if (result.errno === 'EACCES') throw ioError('run', showText(program), result.errno);
    throw new ComposefsError(
      'IO',
      `the signer ${showText(program)} failed: ${complaintOf(result, passphrase ? [passphrase] : [])}`,
      { file: program },
    );
  };

/** Takes an attribute out of a URI, from its path or its query. https://www.rfc-editor.org/rfc/rfc7512#section-2.3 */
function withoutAttribute(uri: string, name: string): { uri: string; typed?: string; value?: string } {
  const [, path = '', query = ''] = /^pkcs11:([^?]*)\??(.*)$/is.exec(uri)!;
  const isIt = (attribute: string): boolean => attribute.toLowerCase().startsWith(`${name}=`);
  const [inPath, inQuery] = [path.split(';'), query.split(/[&;]/)];
  const typed = [...inPath, ...inQuery].findLast(isIt)?.slice(name.length + 1);
  const rest = inQuery.filter((one) => one !== '' && !isIt(one)).join('&');
  const shorter = `pkcs11:${inPath.filter((one) => !isIt(one)).join(';')}${rest && '?'}${rest}`;
  try {
    return { uri: shorter, typed, value: typed && decodeURIComponent(typed) };
  } catch {
    throw invalidOption(`in the PKCS #11 URI, ${name} has a % that two hex digits do not follow`);
  }
}

/** The flags that let openssl reach a token. This asks for no key, since each wrong try may count against the PIN. */
async function flagsForToken(
  engine: string | undefined,
  env: Record<string, string>,
  { signal }: RunOptions,
): Promise<string[]> {
  const asked = await runProgram('openssl', ['engine', '--', engine ?? 'pkcs11'], { env, signal });
  if (!asked.ran)
    throw new ComposefsError('UNSUPPORTED', 'a key in a PKCS #11 token needs the program openssl');
  if (asked.ok) return ['-engine', engine ?? 'pkcs11', '-keyform', 'engine'];
  if (engine !== undefined) throw invalidOption(`openssl cannot load the engine ${showText(engine)}`);
  const provider = ['-provider', 'pkcs11', '-provider', 'default'];
  if ((await runProgram('openssl', ['list', '-providers', ...provider], { env, signal })).ok) return provider;
  throw new ComposefsError(
    'UNSUPPORTED',
    'openssl has neither an engine nor a provider for PKCS #11; install libengine-pkcs11-openssl, or pkcs11-provider',
  );
}

/** The PIN reaches openssl in its environment, which other users cannot read as they can its arguments. */
export function tokenSigner(given: string, setting: TokenSetting, run: RunOptions): SignFunction {
  const withoutPin = withoutAttribute(given, 'pin-value');
  const { uri, value: modulePath } = withoutAttribute(withoutPin.uri, 'module-path');
  const [pin, module] = [withoutPin.value ?? setting.pin, setting.module ?? modulePath];
  const env: Record<string, string> = module
    ? { PKCS11_MODULE_PATH: module, PKCS11_PROVIDER_MODULE: module }
    : {};
  return async (data, hash) => {
    const flags = await flagsForToken(setting.engine, env, run);
    // The data goes in a file, because openssl may read a missing PIN from standard input.
    const folder = attempt('write to', tmpdir(), () => Scratch.directory(tmpdir()));
    try {
      const file = join(folder.path, 'data');
      attempt('write to', tmpdir(), () => writeFileSync(file, data));
      const result = await runProgram(
        'openssl',
        [
          'dgst',
          `-${hash}`,
          '-binary',
          ...flags,
          ...(pin ? ['-passin', `env:${PIN_VARIABLE}`] : []),
          '-sign',
          uri,
          file,
        ],
        {
          env: { ...env, ...(pin && { [PIN_VARIABLE]: pin }) },
          signal: run.signal,
          encoding: 'latin1',
          keepsLastNewline: true,
        },
      );
      if (result.ok) return toBuffer(result.stdout);
      const advice =
        pin || uri.includes('pin-source=') ? '' : '; if the token needs a PIN, put it in CFS_KEY_PASSPHRASE';
      throw new ComposefsError(
        'IO',
        `openssl cannot sign with ${showText(uri)}: ${complaintOf(result, pin ? [pin] : [])}${advice}`,
      );
    } finally {
      folder.remove();
    }
  };
}
