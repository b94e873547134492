// Requests to a registry with a login that lasts: it is got when first wanted, and renewed when it ends or is refused.
import type { Request } from '../http/client.js';
import type { Exchange } from '../http/exchange.js';
import { TransferError } from '../http/transfer-error.js';
import { challengeFor, isKnownChallenge, mergeScopes } from './challenge.js';
import { LoginUnavailable } from './credential-helper.js';
import { findCredentials, type FoundLogin } from './credentials.js';
import type { RegistryServer } from './server.js';
import { fetchToken, LoginRefused } from './token.js';

/** A token is renewed when a quarter of its life is left, or this much. */
const LONGEST_MARGIN_MS = 15_000;
/** One request logs in at most so often. It is sent again more often if others log in meanwhile. */
const MAX_LOGINS = 2;
const MAX_SENDS = 16;

/** What lets requests in. */
interface Grant {
  authorization: string;
  /** The WWW-Authenticate header that it answers. */
  challenge: string;
  renewAt: number;
  expiresAt: number;
}

export class Session {
  private grant: Grant | undefined;
  private renewing: Promise<void> | undefined;
  private login: FoundLogin | undefined;
  private rootChallenge: Promise<string | undefined> | undefined;

  /** `scopes` are all that the work needs. They grow only if the registry refuses a token that has them. */
  constructor(
    readonly server: RegistryServer,
    private scopes: string[],
  ) {}

  /** One try. `target` is a path in the repository, or an address that the registry gave. */
  async send(target: string | URL, request: Request): Promise<Exchange> {
    const { server } = this;
    const { name, namespace } = server.location;
    const query = namespace ? `?ns=${encodeURIComponent(namespace)}` : '';
    const address = typeof target === 'string' ? `/v2/${name.repository}/${target}${query}` : target;
    for (let [sends, logins] = [1, 0]; ; sends++) {
      const grant = await this.currentGrant();
      const answer = await server.send(address, request, grant?.authorization);
      const { status, url } = answer;
      if (status === 401 && url.origin !== server.origin.origin)
        throw (await server.refusalOf(answer)).adding(
          `: it sends us to ${url.origin}, which wants a login of its own`,
        );
      if (status === 403 && server.client.refusalOf(answer).willPass) return answer;
      // Some registries hide a private repository behind 404 or 403, and some answer an old token with 403.
      const mayWantLogin = status === 401 || (status === 403 && logins === 0) || (status === 404 && !grant);
      if (!mayWantLogin || url.origin !== server.origin.origin) return answer;
      const mayGoOn = sends < MAX_SENDS && logins < MAX_LOGINS;
      try {
        // Another request may have renewed the grant meanwhile.
        if (mayGoOn && (grant !== this.grant || (await this.logInAfter(answer, logins++ > 0)))) {
          await answer.drop();
          continue;
        }
      } catch (error) {
        await answer.drop();
        throw error;
      }
      if (status === 401 || (status === 403 && this.login?.problem && !this.login.credentials))
        throw this.denial(await server.refusalOf(answer));
      return answer;
    }
  }

  private async currentGrant(): Promise<Grant | undefined> {
    const { grant } = this;
    if (!grant || Date.now() < grant.renewAt) return grant;
    await this.renew(grant.challenge).catch((error: unknown) => {
      // A token server that is briefly down does not matter while the old token lives.
      if (!(error instanceof TransferError) || Date.now() >= grant.expiresAt) throw error;
    });
    return this.grant;
  }

  /** Logs in after a refusal, and says whether there is anything new to send. `isRepeated`: a new grant was refused too. */
  private async logInAfter(answer: Exchange, isRepeated: boolean): Promise<boolean> {
    const before = this.grant;
    const stated = answer.header('www-authenticate');
    const challenge = isKnownChallenge(stated) ? stated : (before?.challenge ?? (await this.askRoot()));
    if (challenge === undefined) return false;
    const bearer = challengeFor('bearer', challenge);
    if (isRepeated) this.scopes = mergeScopes([...this.scopes, ...(bearer?.get('scope')?.split(' ') ?? [])]);
    // The secret may have run out, or the user may have logged in since. A 403 gets no second login to find that out.
    if (isRepeated || !bearer || answer.status === 403) this.login = undefined;
    try {
      if (this.grant === before) await this.renew(challenge);
    } catch (error) {
      // With no login to offer, a plain "not found" stands.
      const isDenied = error instanceof TransferError && !error.willPass;
      const mayHaveLogin = this.login?.credentials !== undefined || error instanceof LoginUnavailable;
      if (answer.status !== 404 || !isDenied || mayHaveLogin) throw error;
    }
    return (
      this.grant?.authorization !== before?.authorization ||
      (bearer !== undefined && !isRepeated && !!this.grant)
    );
  }

  /** The challenge at /v2/, which is the only place where some registries give one. */
  private askRoot(): Promise<string | undefined> {
    const ask = async (): Promise<string | undefined> => {
      const answer = await this.server.send('/v2/', { method: 'GET' });
      const refusal = this.server.client.refusalOf(answer);
      await answer.drop();
      if (refusal.isTransient) throw refusal;
      const challenge = answer.header('www-authenticate');
      const isOwn = answer.status === 401 && answer.url.origin === this.server.origin.origin;
      return isOwn && isKnownChallenge(challenge) ? challenge : undefined;
    };
    return (this.rootChallenge ??= ask().catch((error: unknown) => {
      this.rootChallenge = undefined;
      throw error;
    }));
  }

  private renew(challenge: string): Promise<void> {
    return (this.renewing ??= this.answerChallenge(challenge).finally(() => (this.renewing = undefined)));
  }

  private async answerChallenge(challenge: string): Promise<void> {
    const bearer = challengeFor('bearer', challenge);
    const wasKnown = this.login !== undefined;
    const { credentials } = (this.login ??= await this.findLogin());
    if (!bearer) {
      const authorization = credentials?.basic && `Basic ${credentials.basic}`;
      if (authorization) this.grant = { authorization, challenge, renewAt: Infinity, expiresAt: Infinity };
      return;
    }
    try {
      const askedAt = Date.now();
      // Old tokens must not push the login out of the secrets that are remembered.
      if (credentials) this.server.messages.secrets.addCredentials(credentials);
      const { value, life } = await fetchToken(this.server, bearer, this.scopes, credentials);
      const renewAt = askedAt + life - Math.min(life / 4, LONGEST_MARGIN_MS);
      this.grant = { authorization: `Bearer ${value}`, challenge, renewAt, expiresAt: askedAt + life };
    } catch (error) {
      if (!(error instanceof LoginRefused)) throw error;
      if (!wasKnown) throw this.denial(error);
      // A helper's secret may be short-lived, so it is asked again.
      this.login = undefined;
      await this.answerChallenge(challenge);
    }
  }

  private async findLogin(): Promise<FoundLogin> {
    const { location, messages, options } = this.server;
    const login = await findCredentials(location.name, options, location.credentialHelpers);
    if (login.credentials) messages.secrets.addCredentials(login.credentials);
    if (login.problem) messages.warnOnce(`${login.problem.message}, so its logins are not used`);
    return login;
  }

  private denial(refusal: TransferError): TransferError {
    const { credentials, problem } = this.login ?? {};
    const { host } = this.server.location.name;
    if (credentials)
      return refusal.adding(
        `: it refuses the login from ${credentials.origin}, at least for this repository`,
      );
    if (problem) return new LoginUnavailable(refusal, problem);
    return refusal.adding(
      `: it wants a login, or has no such repository; run "skopeo login ${host}" or "docker login ${host}"`,
    );
  }
}
