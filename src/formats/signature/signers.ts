// Signs with a program of the user's, and words the failure of any program that signs.
import type { HashAlgorithm } from '../../base/algorithms.js';
import { toBuffer, toBytes } from '../../base/bytes.js';
import { ComposefsError, invalidOption, ioError } from '../../base/errors.js';
import { show, showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { runProgram, type ProgramResult } from '../../system/process/programs.js';

/** Hashes the data with `hash` and signs that, by RSA with PKCS #1 v1.5 padding or by ECDSA. */
export type SignFunction = (data: Uint8Array, hash: HashAlgorithm) => Uint8Array | Promise<Uint8Array>;

const MOST_SAID = 400;

/** What a program said on failing, as one line without the secret. */
export function complaintOf({ stderr, saidTooMuch, ending }: ProgramResult, secret?: string): string {
  if (saidTooMuch) return 'it wrote far more than a signature has';
  const text = secret ? stderr.replaceAll(toBytes(secret), '***') : stderr;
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
      `the signer ${showText(program)} failed: ${complaintOf(result, passphrase)}`,
      { file: program },
    );
  };
