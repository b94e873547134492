// Which proxy the environment names for a URL. docs/network.md lists where this differs from curl.
import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { invalidOption } from '../../base/errors.js';
import { loginOf, type Login } from './url-login.js';

const DEFAULT_PORTS = { http: 1080, https: 443, socks5: 1080, socks5h: 1080 };

export interface Endpoint {
  /** An IPv6 address has no brackets. */
  host: string;
  port: number;
}

export interface ProxyServer extends Endpoint {
  scheme: keyof typeof DEFAULT_PORTS;
  login: Login | undefined;
  /** The variable that names it. */
  variable: string;
  /** Safe to print. */
  name: string;
}

const unbracket = (host: string): string => host.replace(/^\[(.*)\]$/, '$1');

export const endpointOf = (url: URL): Endpoint => ({
  host: unbracket(url.hostname),
  port: Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
});

/** Whether a URL names this machine. A URL writes each address in one way, so a pattern will do. */
export const isLoopback = ({ hostname }: URL): boolean =>
  /^(localhost\.?|127(\.\d+){3}|\[::1\]|\[::ffff:7f[\da-f]{2}:[\da-f]+\])$/.test(hostname);

function isInRange(address: string, range: string): boolean {
  const [, written = '', bits] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
  const network = unbracket(written);
  const [family, width] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const prefix = Number(bits ?? width);
  if (isIP(network) !== isIP(address) || prefix > width) return false;
  const list = new BlockList();
  list.addSubnet(network, prefix, family);
  return list.check(address, family);
}

function isInDomain(host: string, entry: string): boolean {
  const domain = domainToASCII(entry.replace(/^\*?\./, '')).replace(/\.$/, '');
  return domain !== '' && `.${host.replace(/\.$/, '')}`.endsWith(`.${domain}`);
}

function isExempt({ host, port }: Endpoint, list: string): boolean {
  if (list.trim() === '*') return true;
  return list.split(/[\s,]+/).some((entry) => {
    // The last group of a bare IPv6 address is no port.
    const [, hosts = entry, onlyPort = port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
    return Number(onlyPort) === port && (isIP(host) ? isInRange(host, hosts) : isInDomain(host, hosts));
  });
}

function variablesFor(url: URL, env: NodeJS.ProcessEnv): string[] {
  if (url.protocol === 'https:') return ['https_proxy', 'HTTPS_PROXY', 'all_proxy', 'ALL_PROXY'];
  // Under CGI, a client's "Proxy" header arrives as HTTP_PROXY.
  const isLowerOnly = env.http_proxy !== undefined || env.REQUEST_METHOD !== undefined;
  return [isLowerOnly ? 'http_proxy' : 'HTTP_PROXY', 'all_proxy', 'ALL_PROXY'];
}

/** No message repeats the value, because it may hold a password. */
function parseProxy(variable: string, value: string): ProxyServer {
  const [, written = 'http', rest = ''] = /^(?:([a-z][a-z\d+.-]*):\/\/)?(.*)$/is.exec(value.trim())!;
  const scheme = written.toLowerCase().replace(/^socks$/, 'socks5h');
  if (!Object.hasOwn(DEFAULT_PORTS, scheme))
    throw invalidOption(
      `${variable} names a ${scheme} proxy; only http, https, socks5 and socks5h are supported`,
    );
  const url = URL.parse(`http://${rest}`);
  // A stray "@" means that part of a login has been taken for the host.
  if (!url || (url.pathname + url.search + url.hash).includes('@'))
    throw invalidOption(
      `${variable} does not hold a valid URL, such as http://proxy:3128${rest.includes('@') ? '; in a login, write / ? # as %2F %3F %23' : ''}`,
    );
  const known = scheme as ProxyServer['scheme'];
  // A URL drops its scheme's usual port, so port 80 shows only under another scheme.
  const port = Number(url.port || URL.parse(`https://${rest}`)?.port || DEFAULT_PORTS[known]);
  const name = `the proxy ${scheme}://${url.hostname}:${port} in ${variable}`;
  return { scheme: known, host: unbracket(url.hostname), port, login: loginOf(url), variable, name };
}

/** Undefined means a direct connection. Only the proxy that is chosen has to be valid. */
export function chooseProxy(url: URL, env: NodeJS.ProcessEnv = process.env): ProxyServer | undefined {
  // A proxy would reach its own loopback, and would see a login that is meant to stay on this machine.
  if (isLoopback(url)) return undefined;
  const variable = variablesFor(url, env).find((name) => env[name]?.trim());
  if (variable === undefined || isExempt(endpointOf(url), env.no_proxy || env.NO_PROXY || ''))
    return undefined;
  return parseProxy(variable, env[variable]!);
}
