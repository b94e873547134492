// The HTTP client of mirrors and registries. It follows redirects, honours Retry-After, and keeps each login to its origin.
import { ComposefsError } from '../../base/errors.js';
import { quote } from '../../base/escape.js';
import { upsert } from '../../base/lists.js';
import { abortedError, checkAborted } from '../../base/run.js';
import { loadUndici } from '../../system/loading/large-packages.js';
import { Exchange, type HttpRequest } from './exchange.js';
import { networkFailure } from './network-failure.js';
import { checkNetworkOptions, silenceLimitOf, type NetworkOptions } from './options.js';
import { proxyLoginProblem } from './proxy-tunnel.js';
import { MAX_RETRY_AFTER_MS, pauseAskedFor, wait } from './retry.js';
import { Route, type RouteSetting, type Undici } from './route.js';
import { isTransientStatus, TransferError } from './transfer-error.js';
import { Trust, type TlsSetting } from './trust.js';
import { basicAuthorization, loginOf } from './url-login.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];
const HEADERS = { 'user-agent': 'composefs-toolchain', 'accept-encoding': 'identity' };

export interface ClientSetting {
  /** The most connections to one origin. */
  connections: number;
  tls?: TlsSetting;
  /** Whether a redirect may lead from HTTPS to this plain address. By default none may. */
  allowsPlain?: (url: URL) => boolean;
}

export interface Request extends HttpRequest {
  /** An Authorization header, and the one origin that may get it. */
  login?: { origin: string; authorization: string } | undefined;
  /** The body is a secret, so it follows no redirect to another origin. */
  hasSecretBody?: boolean;
}

/** GitHub words a rate limit as 403 with Retry-After. */
const mayPass = (answer: Exchange): boolean =>
  isTransientStatus(answer.status) || (answer.status === 403 && answer.header('retry-after') !== undefined);

const pauseIn = (answer: Exchange): number =>
  mayPass(answer) ? pauseAskedFor(answer.header('retry-after'), answer.header('date')) : 0;

/** A write goes to another origin only where the status says that it is to be repeated as it is. */
const mayFollow = ({ method, hasSecretBody }: Request, status: number, isSameOrigin: boolean): boolean =>
  isSameOrigin || method === 'GET' || method === 'HEAD' || (status >= 307 && !hasSecretBody);

/** The failure to report if an answer with an encoding proves wrong. Some servers label data that they leave as it is. */
export function encodingFailure(answer: Exchange): TransferError | undefined {
  for (const header of ['Content-Encoding', 'Transfer-Encoding']) {
    const codings = (answer.header(header.toLowerCase()) ?? '')
      .split(/[\s,]+/)
      .filter((name) => !/^(identity|chunked|)$/i.test(name));
    if (codings.length > 0)
      return new TransferError(
        `it sends ${header} ${quote(codings.join(', '))}, and must send objects as they are`,
      );
  }
  return undefined;
}

/** The connections to one mirror or registry, and to the servers that it sends us to. */
export class HttpClient {
  /** The time, by `performance.now`, before which the server has asked not to be asked again. It holds for every request. */
  notBefore = 0;
  private readonly routes = new Map<string, Route>();
  private readonly routeSetting: RouteSetting;
  private isClosed = false;
  private readonly stop = (): void => void this.close();

  constructor(
    private readonly options: NetworkOptions,
    private readonly setting: ClientSetting,
  ) {
    checkNetworkOptions(options);
    this.routeSetting = {
      connections: setting.connections,
      connectTimeout: silenceLimitOf(options),
      trust: new Trust(setting.tls ?? {}),
      proxyTrust: new Trust({ authorities: setting.tls?.authorities }),
    };
    options.signal?.addEventListener('abort', this.stop);
  }

  /** One try, through any redirects. It gives the last answer whatever its status, or throws `TransferError`. */
  async send(start: URL, request: Request): Promise<Exchange> {
    while (performance.now() < this.notBefore) await wait(this.notBefore - performance.now(), this.options);
    const logins = new Map(request.login && [[request.login.origin, request.login.authorization]]);
    for (let url = start, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const answer = await this.sendOnce(url, request, logins.get(url.origin), redirects > 0);
      const location = REDIRECTS.includes(answer.status) ? answer.header('location') : undefined;
      if (location === undefined) return answer;
      const next = URL.parse(location, url.href);
      if (next && !mayFollow(request, answer.status, next.origin === url.origin)) return answer;
      await answer.drop();
      const mayBePlain = next && (url.protocol === 'http:' || this.setting.allowsPlain?.(next));
      if (!next || !(next.protocol === 'https:' || (next.protocol === 'http:' && mayBePlain)))
        throw new TransferError('it redirects to an address that is not valid, or is less secure');
      const given = basicAuthorization(loginOf(next));
      if (given) logins.set(next.origin, given);
      url = next;
    }
    throw new TransferError('too many redirects');
  }

  /** The error for an answer whose status is not the one wanted. `words` are the server's own, made safe to print. */
  refusalOf(answer: Exchange, words?: string): TransferError {
    const { status } = answer;
    const text = `HTTP ${status}${words ? ` (${words})` : ''}`;
    const pause = pauseIn(answer);
    if (pause > MAX_RETRY_AFTER_MS)
      return new TransferError(`${text}, asking for a pause of ${Math.round(pause / 1000)} s`, {
        status,
        asksForLongPause: true,
      });
    const error = new TransferError(text, { status, isTransient: mayPass(answer) });
    return throughProxy(this.routes.get(answer.url.origin), error);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.options.signal?.removeEventListener('abort', this.stop);
    await Promise.all([...this.routes.values()].map((route) => route.close()));
  }

  private async sendOnce(
    url: URL,
    request: Request,
    authorization: string | undefined,
    isRedirected: boolean,
  ): Promise<Exchange> {
    const route = this.routeTo(url, isRedirected, (undici ??= await loadUndici()));
    const headers = { ...HEADERS, ...request.headers, ...(authorization && { authorization }) };
    const explain = (error: Error): Error => {
      if (this.isClosed) return abortedError();
      // The source of an upload may fail too.
      if (error instanceof ComposefsError) return error;
      return throughProxy(route, networkFailure(error, url, this.setting.tls?.folder));
    };
    const silenceLimit = silenceLimitOf(this.options);
    const answer = new Exchange(route, url, { ...request, headers }, { silenceLimit, explain });
    await answer.answered;
    const pause = pauseIn(answer);
    if (pause > 0 && pause <= MAX_RETRY_AFTER_MS)
      this.notBefore = Math.max(this.notBefore, performance.now() + pause);
    if (answer.status !== 407) return answer;
    await answer.drop();
    const problem = route.proxy ? proxyLoginProblem(route.proxy) : 'a proxy on the way wants a login';
    throw throughProxy(route, new TransferError(`HTTP 407: ${problem}`));
  }

  private routeTo({ origin }: URL, isRedirected: boolean, undici: Undici): Route {
    checkAborted(this.options);
    if (this.isClosed) throw abortedError();
    try {
      return upsert(this.routes, origin, () => new Route(new URL(origin), this.routeSetting, undici));
    } catch (error) {
      // Where a server redirects to must not end the whole job.
      if (!isRedirected || !(error instanceof ComposefsError)) throw error;
      throw new TransferError(`it redirects to ${origin}, and ${error.message}`);
    }
  }
}

let undici: Undici | undefined;

/** Names the proxy, because the fault may be its own, and the user may not know that there is one. */
const throughProxy = (route: Route | undefined, error: TransferError): TransferError =>
  route?.proxy ? error.adding(` (through ${route.proxy.name})`) : error;
