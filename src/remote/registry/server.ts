// One registry as a server: whether it speaks TLS, which addresses it may send us to, and what its refusals say.
import { HttpClient, type Request } from '../http/client.js';
import type { Exchange } from '../http/exchange.js';
import type { NetworkOptions } from '../http/options.js';
import { isLoopback } from '../http/proxy-choice.js';
import { TransferError } from '../http/transfer-error.js';
import type { TlsSetting } from '../http/trust.js';
import { readCertsFolder } from './certs-folder.js';
import type { Location } from './locations.js';
import { isWebPage, RegistryMessages } from './messages.js';

const CONNECTIONS = 32;

export class RegistryServer {
  readonly client: HttpClient;
  readonly messages: RegistryMessages;
  origin: URL;
  private readonly tls: TlsSetting;
  /** Once it has answered, its scheme is settled. */
  private hasAnswered = false;

  constructor(
    readonly location: Location,
    readonly options: NetworkOptions,
  ) {
    const { host } = location.name;
    this.origin = this.originWith(options.plainHttp ? 'http' : 'https');
    this.messages = new RegistryMessages(host, options.onWarning);
    this.tls = { ...readCertsFolder(host, options.onWarning), isInsecure: location.isInsecure };
    this.client = new HttpClient(options, {
      connections: CONNECTIONS,
      tls: this.tls,
      allowsPlain: (url) => this.allowsPlain(url),
    });
  }

  /** One try. `target` is a path on the registry, or an address that it gave. Only the registry gets `authorization`. */
  async send(target: string | URL, request: Request, authorization?: string): Promise<Exchange> {
    const sendTo = async (origin: URL): Promise<Exchange> => {
      const login = authorization ? { origin: origin.origin, authorization } : undefined;
      const answer = await this.client.send(new URL(target, origin), { ...request, login });
      // A server that speaks TLS answers plain HTTP with 400.
      if (!this.hasAnswered && answer.status !== 400) [this.origin, this.hasAnswered] = [origin, true];
      this.messages.reportWarnings(answer);
      return answer;
    };
    const isFirstContact = !this.hasAnswered && this.origin.protocol === 'https:';
    try {
      return await sendTo(this.origin);
    } catch (error) {
      if (!isFirstContact || !(error instanceof TransferError)) throw error;
      // With TLS 1.3, a refused client may see only that the connection ends.
      const advice = `; it may want a client certificate that it trusts, which goes in ${this.tls.folder} as client.cert and client.key`;
      return this.withoutTls(error.facts.connection === 'cut' ? error.adding(advice) : error, sendTo);
    }
  }

  /** An address that the registry gave. One that is less secure than the registry itself is refused. */
  addressOf(text: string | undefined, base: URL): URL {
    const url = text === undefined ? null : URL.parse(text, base.href);
    const { origin } = this;
    // Behind a gateway that does its TLS, a registry may take itself for plain HTTP.
    if (url?.protocol === 'http:' && origin.protocol === 'https:' && url.host === origin.host)
      url.protocol = 'https:';
    if (!url || !(url.protocol === 'https:' || (url.protocol === 'http:' && this.allowsPlain(url))))
      throw new TransferError('it names an address that is not valid, or is not encrypted');
    return url;
  }

  /** The error for an answer that is not the one wanted, with the server's own reason. It reads the body. */
  async refusalOf(answer: Exchange, isPage = isWebPage(answer)): Promise<TransferError> {
    const { words, code } = await this.messages.reasonIn(answer);
    const refusal = this.client.refusalOf(answer, words);
    refusal.facts.code = code;
    if (answer.status >= 400) return refusal;
    const place = URL.parse(answer.header('location') ?? '', answer.url.href) ?? answer.url;
    const shown = this.messages.safe(place.origin + place.pathname);
    if (answer.status >= 300)
      return refusal.adding(`: it sends us to ${shown}, which may be a page to sign in`);
    if (isPage)
      return refusal.adding(
        `: ${shown} is a web page, so a gateway may want a sign-in, or this is no registry`,
      );
    return refusal.adding(', which is not what the distribution specification has for this request');
  }

  /** Gives the answer if it has one of those statuses, and throws its refusal if not. */
  async expect(answer: Exchange, ...statuses: number[]): Promise<Exchange> {
    if (!statuses.includes(answer.status)) throw await this.refusalOf(answer);
    return answer;
  }

  private originWith(scheme: string): URL {
    const { host } = this.location.name;
    return new URL(`${scheme}://${host === 'docker.io' ? 'registry-1.docker.io' : host}`);
  }

  private allowsPlain(url: URL): boolean {
    return this.options.plainHttp || this.location.isInsecure || (isLoopback(this.origin) && isLoopback(url));
  }

  /** After HTTPS has failed at the first contact, tries plain HTTP where that is allowed. */
  private async withoutTls(
    failure: TransferError,
    sendTo: (origin: URL) => Promise<Exchange>,
  ): Promise<Exchange> {
    const { connection } = failure.facts;
    const plain = this.originWith('http');
    if (!this.allowsPlain(plain))
      throw connection === 'not-tls'
        ? failure.adding('; --plain-http allows that, and sends logins unencrypted')
        : failure;
    if (connection === 'not-tls') return sendTo(plain);
    if (!connection || (!this.location.isInsecure && (connection === 'bad-tls' || connection === 'silent')))
      throw failure;
    const origin = await this.findRegistry(plain).catch((error: unknown) => {
      if (!(error instanceof TransferError)) throw error;
      // Where a proxy forbids tunnels, plain HTTP is the only way, so its failure says whether to try again.
      throw connection === 'unreachable' && !failure.isTransient && error.isTransient ? error : failure;
    });
    return sendTo(origin);
  }

  /**
   * Makes sure that a registry answers at the plain origin, and not a proxy or another web site. Gives that origin, or
   * the one with TLS if it redirects there.
   * https://github.com/opencontainers/distribution-spec/blob/main/spec.md#determining-support
   */
  private async findRegistry(plain: URL): Promise<URL> {
    const answer = await this.client.send(new URL('/v2/', plain), { method: 'GET' });
    await (await this.expect(answer, 200, 401)).drop();
    const secure = this.originWith('https');
    return answer.url.origin === secure.origin ? secure : plain;
  }
}
