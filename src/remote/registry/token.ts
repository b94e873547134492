// Gets a bearer token from a registry's token server.
// https://distribution.github.io/distribution/spec/auth/token/ and https://distribution.github.io/distribution/spec/auth/oauth/
import * as v from 'valibot';
import { showText } from '../../base/escape.js';
import type { Request } from '../http/client.js';
import { TransferError } from '../http/transfer-error.js';
import { parseSecretJson, type Credentials } from './secrets.js';
import type { RegistryServer } from './server.js';

/** The life of a token whose server states none. */
const DEFAULT_LIFE_SECONDS = 60;
const MAX_ANSWER = 1 << 20;

const token = v.nullish(v.pipe(v.string(), v.regex(/^[!-~]*$/)));
const seconds = v.pipe(v.unknown(), v.transform(Number), v.gtValue(0));
const Answer = v.object({
  token,
  access_token: token,
  expires_in: v.fallback(seconds, DEFAULT_LIFE_SECONDS),
});

export interface Token {
  value: string;
  /** In milliseconds. */
  life: number;
}

/** The token server refuses the login, or wants one. */
export class LoginRefused extends TransferError {}

function requestFor(
  realm: URL,
  service: string,
  scopes: string[],
  { basic, refreshToken }: Partial<Credentials>,
): Request {
  if (refreshToken) {
    const form = {
      grant_type: 'refresh_token',
      refresh_token: refreshToken,
      client_id: 'composefs-toolchain',
    };
    return {
      method: 'POST',
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
      body: Buffer.from(String(new URLSearchParams({ ...form, service, scope: scopes.join(' ') }))),
      hasSecretBody: true,
    };
  }
  if (service) realm.searchParams.set('service', service);
  for (const scope of scopes) realm.searchParams.append('scope', scope);
  return {
    method: 'GET',
    login: basic ? { origin: realm.origin, authorization: `Basic ${basic}` } : undefined,
  };
}

/** With no credentials, the token is an anonymous one. */
export async function fetchToken(
  server: RegistryServer,
  challenge: Map<string, string>,
  scopes: string[],
  credentials: Partial<Credentials> = {},
): Promise<Token> {
  const realm = server.addressOf(challenge.get('realm'), server.origin);
  const request = requestFor(realm, challenge.get('service') ?? '', scopes, credentials);
  const answer = await server.client.send(realm, request);
  const { status } = answer;
  const isOAuth = request.method === 'POST';
  server.messages.reportWarnings(answer);
  // A server with no OAuth 2 is asked in the older way.
  if (isOAuth && [404, 405].includes(status)) {
    await answer.drop();
    return fetchToken(server, challenge, scopes, { basic: credentials.basic });
  }
  if (status !== 200) {
    const refusal = await server.refusalOf(answer);
    if (status === 401 || (status === 403 && !refusal.willPass) || (isOAuth && status === 400))
      throw new LoginRefused(refusal.message, refusal.facts);
    throw refusal.adding(` from its token server ${showText(realm.origin)}`);
  }
  const given = parseSecretJson(Answer, (await answer.read(MAX_ANSWER)).toString());
  const value = given?.token || given?.access_token;
  if (!value) throw new TransferError(`its token server ${showText(realm.origin)} gave no valid token`);
  server.messages.secrets.add(value);
  return { value, life: given.expires_in * 1000 };
}
