// Servers on loopback.
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';

/** So that no request leaves this machine, whatever its own settings. */
export const NO_PROXIES = Object.fromEntries(
  ['http_proxy', 'https_proxy', 'no_proxy'].flatMap((name) => [
    [name, undefined],
    [name.toUpperCase(), undefined],
  ]),
);

export async function serve(t, handler) {
  const seen = { requests: [], connections: 0 };
  const server = createServer((request, response) => {
    seen.requests.push({ url: request.url, authorization: request.headers.authorization, at: Date.now() });
    handler(request, response);
  });
  server.on('connection', () => seen.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return Object.assign(seen, { url: `http://127.0.0.1:${server.address().port}` });
}

/** Serves `root`, and keeps its own files in `folder`. */
export async function startNginx(folder, root) {
  const probe = createServer();
  await once(probe.listen(0, '127.0.0.1'), 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');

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
  for (let isUp = false; !isUp; await sleep(20)) {
    if (nginx.exitCode !== null) throw new Error((await nginx).stderr);
    const socket = connect(port, '127.0.0.1');
    isUp = await once(socket, 'connect').then(
      () => true,
      () => false,
    );
    socket.destroy();
  }
  return { url: `http://127.0.0.1:${port}`, stop: () => (nginx.kill(), nginx) };
}
