// Asks a proxy to carry a connection on: HTTP's CONNECT, and SOCKS 5 (RFC 1928 and 1929).
import { isIP, type Socket } from 'node:net';
import { basicAuthorization, type Login } from './url-login.js';
import { connectionCut } from './network-failure.js';
import { isTransientStatus, TransferError } from './transfer-error.js';
import type { Endpoint, ProxyServer } from './proxy-choice.js';

const MAX_HEAD = 1 << 16;
const SOCKS = { version: 5, noLogin: 0, password: 2, connect: 1, ipv4: 1, name: 3, ipv6: 4, forbidden: 2 };
const SOCKS_REFUSALS: Record<number, string> = {
  2: 'its rules forbid it',
  3: 'the network is unreachable',
  4: 'the host is unreachable',
  5: 'the connection was refused',
  6: 'timed out',
  7: 'it does not support connecting',
  8: 'it does not support this kind of address',
};

export const proxyLoginProblem = ({ login, variable }: ProxyServer): string =>
  login
    ? 'the proxy refuses the login'
    : `the proxy wants a login; put USER:PASSWORD@ before the host in ${variable}`;

/** Byte by byte, so that all that follows stays in the socket. */
async function take(socket: Socket, count: number): Promise<Buffer> {
  const bytes: number[] = [];
  while (bytes.length < count) {
    const byte = socket.read(1) as Buffer | null;
    if (byte) bytes.push(byte[0]!);
    else if (socket.destroyed) throw socket.errored ?? connectionCut();
    else
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          socket.off('readable', wake).off('close', wake);
          resolve();
        };
        socket.on('readable', wake).on('close', wake);
      });
  }
  return Buffer.from(bytes);
}

async function connectByHttp(socket: Socket, proxy: ProxyServer, { host, port }: Endpoint): Promise<void> {
  const authority = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  const login = proxy.login ? `Proxy-Authorization: ${basicAuthorization(proxy.login)}\r\n` : '';
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${login}\r\n`);
  let head = '';
  for (let line = ''; head.length < MAX_HEAD && !/^\r?\n$/.test(line);) {
    const character = (await take(socket, 1)).toString('latin1');
    line = line.endsWith('\n') ? character : line + character;
    head += character;
  }
  const status = Number(/^HTTP\/1\.\d (\d{3})/.exec(head)?.[1]);
  if (!status || head.length >= MAX_HEAD) throw new TransferError('the proxy does not speak HTTP');
  if (status === 407) throw new TransferError(`HTTP 407: ${proxyLoginProblem(proxy)}`);
  if (status < 200 || status > 299)
    throw new TransferError(`HTTP ${status}: the proxy opens no tunnel`, {
      isTransient: isTransientStatus(status),
      connection: 'unreachable',
    });
}

function counted(field: Buffer): number[] {
  if (field.length > 255) throw new TransferError('SOCKS takes no host, user or password over 255 bytes');
  return [field.length, ...field];
}

const twoBytes = (value: number): number[] => [value >> 8, value & 0xff];

function socksAddress(host: string): number[] {
  if (isIP(host) === 0) return [SOCKS.name, ...counted(Buffer.from(host))];
  if (isIP(host) === 4) return [SOCKS.ipv4, ...host.split('.').map(Number)];
  // A URL rewrites a dotted ending as groups.
  const halves = new URL(`http://[${host}]`).hostname.split('::');
  const [before = [], after = []] = halves.map((half): string[] => half.match(/\w+/g) ?? []);
  const groups = [...before, ...Array<string>(8 - before.length - after.length).fill('0'), ...after];
  return [SOCKS.ipv6, ...groups.flatMap((group) => twoBytes(parseInt(group, 16)))];
}

async function logInToSocks(socket: Socket, { user, password }: Login): Promise<boolean> {
  socket.write(Buffer.from([1, ...counted(user), ...counted(password)]));
  return (await take(socket, 2))[1] === 0;
}

async function connectBySocks(socket: Socket, proxy: ProxyServer, { host, port }: Endpoint): Promise<void> {
  const methods = proxy.login ? [SOCKS.noLogin, SOCKS.password] : [SOCKS.noLogin];
  socket.write(Buffer.from([SOCKS.version, methods.length, ...methods]));
  const [version, method] = await take(socket, 2);
  if (version !== SOCKS.version) throw new TransferError('the proxy does not speak SOCKS 5');
  const isAdmitted =
    method === SOCKS.password && proxy.login
      ? await logInToSocks(socket, proxy.login)
      : method === SOCKS.noLogin;
  if (!isAdmitted) throw new TransferError(proxyLoginProblem(proxy));

  socket.write(Buffer.from([SOCKS.version, SOCKS.connect, 0, ...socksAddress(host), ...twoBytes(port)]));
  const [, reply = 0, , kind] = await take(socket, 4);
  if (reply !== 0) {
    const reason = SOCKS_REFUSALS[reply] ?? `SOCKS error ${reply}`;
    throw new TransferError(`the proxy opens no tunnel: ${reason}`, {
      isTransient: reply !== SOCKS.forbidden && reply < 7,
      connection: 'unreachable',
    });
  }
  const length = kind === SOCKS.name ? (await take(socket, 1))[0]! : kind === SOCKS.ipv6 ? 16 : 4;
  await take(socket, length + 2);
}

export const isSocks = ({ scheme }: ProxyServer): boolean => scheme.startsWith('socks');

/** Afterwards `socket`, which goes to the proxy, leads to `target`. */
export const openTunnel = (socket: Socket, proxy: ProxyServer, target: Endpoint): Promise<void> =>
  (isSocks(proxy) ? connectBySocks : connectByHttp)(socket, proxy, target);
