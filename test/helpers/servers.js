// Servers on loopback.
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { execa } from 'execa';
import { until } from './until.js';

/** So that no request leaves this machine, whatever its own settings. */
export const NO_PROXIES = Object.fromEntries(
  ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy'].flatMap((name) => [
    [name, undefined],
    [name.toUpperCase(), undefined],
  ]),
);

/** With a key and a certificate in `tls`, it speaks HTTPS. */
export async function serve(t, handler, tls) {
  const seen = { requests: [], connections: 0 };
  const server = (tls ? createTlsServer : createServer)({ ...tls }, (request, response) => {
    seen.requests.push({ url: request.url, authorization: request.headers.authorization, at: Date.now() });
    handler(request, response);
  });
  server.on('connection', () => seen.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return Object.assign(seen, {
    server,
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`,
  });
}

/** Whatever host was asked for, the tunnel leads to loopback. */
export function tunnel(socket, port) {
  const onward = connect(port, '127.0.0.1');
  onward.on('error', () => socket.destroy());
  socket.on('error', () => {}).on('close', () => onward.destroy());
  socket.pipe(onward).pipe(socket);
}

/** A SOCKS 5 proxy that wants `login`, if one is given. It notes each address as it was sent, in hex. */
export async function serveSocks(t, login) {
  const addresses = [];
  const talk = async (socket) => {
    const ask = async (...bytes) => {
      socket.write(Buffer.from(bytes));
      const [answer] = await once(socket, 'data');
      return answer;
    };
    const [greeting] = await once(socket, 'data');
    if (login && !greeting.subarray(2).includes(2)) return socket.end(Buffer.from([5, 255]));
    let request = await ask(5, login ? 2 : 0);
    if (login) {
      const end = 2 + request[1];
      if (`${request.subarray(2, end)}:${request.subarray(end + 1)}` !== login)
        return socket.end(Buffer.from([1, 1]));
      request = await ask(1, 0);
    }
    addresses.push(request.subarray(3, -2).toString('hex'));
    socket.write(Buffer.from([5, 0, 0, 1, 0, 0, 0, 0, 0, 0]));
    tunnel(socket, request.readUInt16BE(request.length - 2));
  };
  const server = createTcpServer((socket) => talk(socket).catch(() => socket.destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  return { addresses, at: `127.0.0.1:${server.address().port}` };
}

export async function freePort() {
  const probe = createServer();
  await once(probe.listen(0, '127.0.0.1'), 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

export async function listening(program, port) {
  await until(async () => {
    if (program.exitCode !== null) throw new Error((await program).stderr);
    const socket = connect(port, '127.0.0.1');
    const isUp = await once(socket, 'connect').then(
      () => true,
      () => false,
    );
    socket.destroy();
    return isUp;
  });
}

/** Ends a server's program, and waits until it has gone. */
export async function stop(program) {
  program.kill();
  await program;
}

/** Serves `root`, and keeps its own files in `folder`. */
export async function startNginx(folder, root) {
  const port = await freePort();
  mkdirSync(folder, { recursive: true });
  const temporaries = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${folder}/${name};`)
    .join(' ');
  writeFileSync(
    `${folder}/nginx.conf`,
    `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log ${folder}/access.log; sendfile on; tcp_nopush on; ${temporaries} server { listen 127.0.0.1:${port}; root ${root}; } }`,
  );
  const nginx = execa({ reject: false })`nginx -e stderr -c ${folder}/nginx.conf`;
  await listening(nginx, port);
  return { url: `http://127.0.0.1:${port}`, stop: () => stop(nginx) };
}
