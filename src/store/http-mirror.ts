import { setTimeout as sleep } from 'node:timers/promises';
import { EnvHttpProxyAgent, type Dispatcher } from 'undici';
import type { Bytes } from '../base/bytes.js';
import { invalidOption } from '../base/errors.js';
import { showText } from '../base/escape.js';
import type { RunOptions } from '../base/run.js';
import { MirrorFailure, wrongSize, type Mirror } from './mirror.js';

const MAX_REDIRECTS = 5;
/** We give up on a server that asks for a longer pause. */
const MAX_RETRY_AFTER_SECONDS = 300;
/** Reading a short error page keeps the connection. */
const MAX_IGNORED_BODY = 1 << 16;

export interface HttpOptions extends RunOptions {
  token?: string;
  concurrency: number;
  timeoutSeconds: number;
}

interface Answer {
  status: number;
  location?: string;
  retryAfter?: string;
}

const first = (header: string | string[] | undefined): string | undefined =>
  Array.isArray(header) ? header[0] : header;

/** curl and others take a bare host and port too. */
function proxyIn(variable: string): string | undefined {
  const value = process.env[variable] ?? process.env[variable.toUpperCase()];
  return value && !value.includes('://') ? `http://${value}` : value;
}

function networkFailure(error: NodeJS.ErrnoException): MirrorFailure {
  const code = error.code ?? '';
  if (code.endsWith('TIMEOUT')) return new MirrorFailure('timed out', true);
  if (/^(UND_ERR_SOCKET|UND_ERR_RES_CONTENT_LENGTH_MISMATCH|ECONNRESET|EPIPE)$/.test(code))
    return new MirrorFailure('the connection was cut', true);
  return new MirrorFailure(showText(error.message || code), !/CERT|TLS|SSL|SIGNATURE/.test(code));
}

export class HttpMirror implements Mirror {
  readonly name: string;
  private readonly agent: Dispatcher;
  private readonly origin: string;
  private readonly prefix: string;
  private readonly query: string;
  private readonly authorization: string | undefined;
  /** Retry-After holds for every request to the mirror. */
  notBefore = 0;
  private readonly stop = (): void => void this.agent.destroy();

  constructor(
    url: URL,
    private readonly options: HttpOptions,
  ) {
    const { token, concurrency, timeoutSeconds, signal } = options;
    this.origin = url.origin;
    this.prefix = url.pathname.replace(/\/*$/, '/');
    this.query = url.search;
    // A password or a query may be secret.
    this.name = this.origin + this.prefix;
    const login = Buffer.from(unescape(`${url.username}:${url.password}`), 'latin1').toString('base64');
    this.authorization = url.username ? `Basic ${login}` : token && `Bearer ${token}`;
    const timeout = timeoutSeconds * 1000;
    // Our own timer does the rest, because undici's do not reach through a proxy.
    const limits = { connections: concurrency, connectTimeout: timeout, headersTimeout: 0, bodyTimeout: 0 };
    try {
      // Many proxies refuse to tunnel plain HTTP.
      this.agent = new EnvHttpProxyAgent({
        ...limits,
        httpProxy: proxyIn('http_proxy'),
        httpsProxy: proxyIn('https_proxy'),
        proxyTunnel: false,
      });
    } catch {
      throw invalidOption('http_proxy or https_proxy does not hold a valid URL, such as http://proxy:3128');
    }
    signal?.addEventListener('abort', this.stop);
  }

  async get(path: Bytes, size: number, onData: (chunk: Buffer) => void): Promise<void> {
    while (Date.now() < this.notBefore)
      await sleep(this.notBefore - Date.now(), undefined, { signal: this.options.signal });
    let [origin, target] = [this.origin, this.prefix + path + this.query];
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const { status, location, retryAfter } = await this.request(origin, target, size, onData);
      if (status === 200) return;
      if (location === undefined || ![301, 302, 303, 307, 308].includes(status))
        throw this.refusal(status, retryAfter);
      const next = URL.parse(location, origin + target);
      if (
        !next ||
        (next.protocol !== 'https:' && !(next.protocol === 'http:' && origin.startsWith('http:')))
      ) {
        throw new MirrorFailure('it redirects to an address that is not valid, or is less secure');
      }
      [origin, target] = [next.origin, next.pathname + next.search];
    }
    throw new MirrorFailure('too many redirects');
  }

  async close(): Promise<void> {
    this.options.signal?.removeEventListener('abort', this.stop);
    await this.agent.destroy();
  }

  private refusal(status: number, retryAfter = ''): MirrorFailure {
    const mayPass = status === 408 || status === 429 || status >= 500;
    const wait = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
    if (mayPass && wait > MAX_RETRY_AFTER_SECONDS * 1000)
      return new MirrorFailure(`HTTP ${status}, asking for a pause of ${Math.round(wait / 1000)} s`);
    if (mayPass && wait > 0) this.notBefore = Math.max(this.notBefore, Date.now() + wait);
    return new MirrorFailure(`HTTP ${status}`, mayPass);
  }

  /** Uses undici's callbacks, because a stream for each small object would double the cost. */
  private request(
    origin: string,
    path: string,
    size: number,
    onData: (chunk: Buffer) => void,
  ): Promise<Answer> {
    const authorization = origin === this.origin ? this.authorization : undefined;
    const headers = {
      'user-agent': 'composefs-toolchain',
      'accept-encoding': 'identity',
      ...(authorization && { authorization }),
    };
    let timer: NodeJS.Timeout | undefined;
    const answered = new Promise<Answer>((resolve, reject) => {
      let answer: Answer = { status: 0 };
      let received = 0;
      let current: Dispatcher.DispatchController | undefined;
      let reason: Error | undefined;
      const stop = (error: Error): void => {
        // The status says enough, whatever becomes of an error page.
        if (answer.status > 200) resolve(answer);
        reject((reason ??= error));
        if (current && !current.aborted) current.abort(error);
      };
      timer = setTimeout(
        () => stop(new MirrorFailure('timed out', true)),
        this.options.timeoutSeconds * 1000,
      );
      this.agent.dispatch(
        { origin, path, method: 'GET', headers },
        {
          onRequestStart(controller) {
            current = controller;
            if (reason) stop(reason);
          },
          onResponseStart(_, status, fields) {
            answer = { status, location: first(fields.location), retryAfter: first(fields['retry-after']) };
            const length = Number(first(fields['content-length']) ?? size);
            if (status === 200 && length !== size) stop(wrongSize(length, size));
          },
          onResponseData(_, chunk) {
            received += chunk.length;
            if (received > (answer.status === 200 ? size : MAX_IGNORED_BODY))
              stop(wrongSize(`more than ${size}`, size));
            if (reason || answer.status !== 200) return;
            try {
              onData(chunk);
              timer!.refresh();
            } catch (error) {
              stop(error as Error);
            }
          },
          onResponseEnd: () => resolve(answer),
          onResponseError(_, error) {
            current = undefined;
            stop(networkFailure(error));
          },
        },
      );
    });
    return answered.finally(() => clearTimeout(timer));
  }
}
