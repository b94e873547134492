// The connections to each origin: direct, or through the proxy that the environment names for it.
// undici's own proxy agents drop a login with an empty half, hide a 407, and set no limit on a tunnel's start.
import { once, setMaxListeners } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import type { Dispatcher, Pool } from 'undici';
import type { loadUndici } from '../../system/loading/large-packages.js';
import { connectToAny, type AddressSetting } from './addresses.js';
import { chooseProxy, endpointOf, type Endpoint, type ProxyServer } from './proxy-choice.js';
import { isSocks, openTunnel } from './proxy-tunnel.js';
import { unacknowledgedBytes } from './send-queue.js';
import type { Trust } from './trust.js';
import { basicAuthorization } from './url-login.js';

const KEEP_ALIVE_MS = 60_000;

export type Undici = Awaited<ReturnType<typeof loadUndici>>;

export interface RouteSetting {
  /** The most connections to one origin. */
  connections: number;
  /** In milliseconds. */
  connectTimeout: number;
  trust: Trust;
  /** A proxy gets no client certificate, and is never taken unchecked. */
  proxyTrust: Trust;
}

/** The way to one origin. */
export class Route {
  readonly proxy: ProxyServer | undefined;
  /** When any transfer on it last moved. A request that waits for a connection goes by this. */
  movedAt = 0;
  /** Many proxies refuse to tunnel plain HTTP, so they get the request itself. */
  private readonly isForwarded: boolean;
  private readonly pool: Pool;
  private readonly sockets = new Set<Socket>();
  private readonly closing = new AbortController();

  /** Throws `INVALID_OPTION` if the origin needs a proxy that cannot be used. */
  constructor(
    private readonly url: URL,
    private readonly setting: RouteSetting,
    private readonly undici: Undici,
  ) {
    setMaxListeners(0, this.closing.signal);
    this.proxy = chooseProxy(url);
    this.isForwarded = this.proxy !== undefined && url.protocol === 'http:' && !isSocks(this.proxy);
    this.pool = new undici.Pool(url.origin, {
      connections: setting.connections,
      // An exchange times itself, because undici's timers run on while an upload moves.
      headersTimeout: 0,
      bodyTimeout: 0,
      connect: (_, callback) =>
        void this.open().then(
          (socket) => callback(null, socket),
          (error: Error) => callback(error, null),
        ),
    });
  }

  dispatch(
    request: Omit<Dispatcher.DispatchOptions, 'headers'> & { headers: Record<string, string> },
    handler: Dispatcher.DispatchHandler,
  ): void {
    if (this.isForwarded) {
      const login = basicAuthorization(this.proxy!.login);
      const headers = { ...request.headers, ...(login && { 'proxy-authorization': login }) };
      request = { ...request, path: this.url.origin + request.path, headers };
    }
    this.pool.dispatch(request, handler);
  }

  unacknowledgedBytes(): number | undefined {
    return unacknowledgedBytes(this.sockets);
  }

  async close(): Promise<void> {
    const destroyed = this.pool.destroy();
    const reason = new this.undici.errors.ClientDestroyedError();
    this.closing.abort(reason);
    for (const socket of this.sockets) socket.destroy(reason);
    await destroyed;
  }

  private open(): Promise<Socket> {
    if (this.url.protocol === 'http:') return this.reach();
    return this.setting.trust.connect(async (tls) =>
      this.secure(await this.reach(), endpointOf(this.url), tls),
    );
  }

  /** A connection that leads to the origin, or to a proxy that takes requests for it. */
  private reach(): Promise<Socket> {
    const { proxy } = this;
    const target = endpointOf(this.url);
    if (!proxy) return this.dial(target);
    if (proxy.scheme !== 'socks5') return this.throughProxy(proxy, target);
    // This kind of proxy leaves it to us to look up the host.
    return connectToAny(target.host, { ...this.addressSetting, isForProxy: true }, (address, signal) =>
      this.throughProxy(proxy, { ...target, host: address.replace(/%.*/, '') }, signal),
    );
  }

  private async throughProxy(proxy: ProxyServer, target: Endpoint, signal?: AbortSignal): Promise<Socket> {
    const socket = await (proxy.scheme === 'https'
      ? this.setting.proxyTrust.connect(async (tls) => this.secure(await this.dial(proxy), proxy, tls))
      : this.dial(proxy, signal));
    if (signal) addAbortSignal(signal, socket);
    return this.isForwarded ? socket : this.within(socket, openTunnel(socket, proxy, target));
  }

  private dial({ host, port }: Endpoint, signal = this.closing.signal): Promise<Socket> {
    return connectToAny(host, { ...this.addressSetting, signal }, async (address, lost) => {
      const socket = connect({ host: address, port, noDelay: true, signal: lost });
      await once(this.track(socket.setKeepAlive(true, KEEP_ALIVE_MS)), 'connect');
      this.movedAt = performance.now();
      return socket;
    });
  }

  private get addressSetting(): AddressSetting {
    return { timeLimit: this.setting.connectTimeout, signal: this.closing.signal };
  }

  private secure(plain: Socket, { host }: Endpoint, tls: ConnectionOptions): Promise<Socket> {
    const servername = isIP(host) ? undefined : host.replace(/\.$/, '');
    const socket = connectTls({ ...tls, socket: plain, host, servername, ALPNProtocols: ['http/1.1'] });
    return this.within(this.track(socket), once(socket, 'secureConnect'));
  }

  private track(socket: Socket): Socket {
    this.sockets.add(socket);
    // An error shows in the step that is waiting.
    return socket.on('error', () => {}).once('close', () => this.sockets.delete(socket));
  }

  /** Gives the socket once a step of its opening is done, or destroys it if that fails or takes too long. */
  private async within(socket: Socket, step: Promise<unknown>): Promise<Socket> {
    const timer = setTimeout(
      () => socket.destroy(new this.undici.errors.ConnectTimeoutError()),
      this.setting.connectTimeout,
    );
    try {
      await step;
      this.movedAt = performance.now();
      return socket;
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
