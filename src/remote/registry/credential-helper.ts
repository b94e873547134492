// Asks a docker-credential-* program for a login: https://github.com/docker/docker-credential-helpers
import * as v from 'valibot';
import { ComposefsError } from '../../base/errors.js';
import { showText } from '../../base/escape.js';
import type { RunOptions } from '../../base/run.js';
import { TransferError } from '../http/transfer-error.js';
import { runProgram } from '../../system/process/programs.js';
import { fields } from './config-places.js';
import { DOCKER_HUB } from './name.js';
import { basicOf, parseSecretJson, type Credentials } from './secrets.js';

const Answer = fields({ username: v.nullish(v.string(), ''), secret: v.nullish(v.string(), '') });

/** The helper cannot tell whether there is a login. That matters only if the registry wants one. */
export class HelperError extends ComposefsError {
  constructor(program: string, fault: string) {
    super('INVALID_CONFIG', `the credential helper ${showText(program)} ${fault}`);
  }
}

/**
 * A refusal for want of a login, where a helper could not be asked for one. It is a failed transfer like any other, so
 * a refused shortcut still leads to the long way. If it ends the job, the helper's error is reported.
 */
export class LoginUnavailable extends TransferError {
  constructor(
    refusal: TransferError,
    readonly problem: HelperError,
  ) {
    super(`${refusal.message}: ${problem.message}`, refusal.facts);
  }
}

/** Undefined if it has no login for the host. No error repeats what it printed. */
export async function askHelper(
  helper: string,
  host: string,
  { signal }: RunOptions,
): Promise<Credentials | undefined> {
  const program = `docker-credential-${helper}`;
  if (/[/\0]/.test(helper)) throw new HelperError(program, 'has a slash or a NUL in its name');
  // docker files Docker Hub's login under a URL, and podman under a host name.
  for (const server of DOCKER_HUB.includes(host) ? ['https://index.docker.io/v1/', ...DOCKER_HUB] : [host]) {
    const { ran, ok, ending, stdout } = await runProgram(program, ['get'], {
      input: Buffer.from(server),
      signal,
    });
    if (!ran) throw new HelperError(program, 'is not installed');
    if (!ok && /credentials not found/i.test(stdout)) continue;
    if (!ok) throw new HelperError(program, `failed for ${host}: it ${ending}`);
    const answer = parseSecretJson(Answer, stdout);
    if (!answer) throw new HelperError(program, 'gave an answer that is not valid');
    const { username, secret } = answer;
    if (secret === '') continue;
    return {
      origin: showText(program),
      ...(username === '<token>' ? { refreshToken: secret } : { basic: basicOf(username, secret) }),
    };
  }
  return undefined;
}
