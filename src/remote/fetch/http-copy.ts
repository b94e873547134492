// A copy of a store on a web server, with one request for each object.
import { encodingFailure, HttpClient, type Request } from '../http/client.js';
import type { Exchange } from '../http/exchange.js';
import type { NetworkOptions } from '../http/options.js';
import { TransferError, wrongSize } from '../http/transfer-error.js';
import { basicAuthorization, loginOf } from '../http/url-login.js';
import type { StoreCopy } from './store-mirror.js';

export class HttpCopy implements StoreCopy {
  readonly name: string;
  private readonly client: HttpClient;
  private readonly request: Request;

  /** `token` is sent as a bearer token, unless the URL has a login. */
  constructor(
    private readonly url: URL,
    { token, connections }: { token: string | undefined; connections: number },
    run: NetworkOptions,
  ) {
    // A password or a query may be secret.
    this.name = url.origin + url.pathname.replace(/\/*$/, '/');
    const authorization = basicAuthorization(loginOf(url)) ?? (token && `Bearer ${token}`);
    this.request = {
      method: 'GET',
      login: authorization ? { origin: url.origin, authorization } : undefined,
    };
    this.client = new HttpClient(run, { connections });
  }

  get notBefore(): number {
    return this.client.notBefore;
  }

  async get(path: string, size: number, onData: (chunk: Buffer) => void): Promise<TransferError | undefined> {
    const answer = await this.client.send(new URL(this.name + path + this.url.search), this.request);
    try {
      if (answer.status === 401) throw new TransferError(`HTTP 401: ${this.loginProblem(answer)}`);
      if (answer.status !== 200) throw this.client.refusalOf(answer);
      const encoded = encodingFailure(answer);
      if ((answer.length ?? size) !== size) throw encoded ?? wrongSize(answer.length!, size);
      for (let chunk, received = 0; (chunk = await answer.next());) {
        if ((received += chunk.length) > size) throw encoded ?? wrongSize(`more than ${size}`, size);
        onData(chunk);
      }
      return encoded;
    } finally {
      await answer.drop();
    }
  }

  close(): Promise<void> {
    return this.client.close();
  }

  /** Explains an answer of 401. */
  private loginProblem({ url: { origin }, request }: Exchange): string {
    const sent = request.headers?.authorization;
    if (sent && sent !== this.request.login?.authorization)
      return `${origin} refuses the login that came with the redirect`;
    if (sent) return `it refuses the ${sent.startsWith('Basic') ? 'login' : 'token'}`;
    if (origin !== this.url.origin) return `it redirects to ${origin}, which wants a login of its own`;
    return 'it wants a login; put USER:PASSWORD@ before the host, or for the first URL set CFS_FETCH_TOKEN';
  }
}
