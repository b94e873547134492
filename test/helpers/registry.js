// Debian's docker-registry on loopback, and a server in front of it that watches and misbehaves.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { request as send } from 'node:http';
import { execa } from 'execa';
import { freePort, listening, serve, stop } from './servers.js';

/** `settings` are more of its configuration. */
export async function startRegistry(folder, { http, ...settings } = {}) {
  const host = `127.0.0.1:${await freePort()}`;
  mkdirSync(folder, { recursive: true });
  const storage = { filesystem: { rootdirectory: `${folder}/data` } };
  const config = {
    version: 0.1,
    log: { level: 'error' },
    storage,
    http: { addr: host, secret: 's', ...http },
    ...settings,
  };
  writeFileSync(`${folder}/config.yml`, JSON.stringify(config));
  // It reads every variable that starts with REGISTRY_ as a setting.
  const program = execa({
    reject: false,
    extendEnv: false,
    env: { PATH: process.env.PATH },
  })`sh -c ${'exec docker-registry serve "$0/config.yml" >"$0/log"'} ${folder}`;
  await listening(program, host.split(':')[1]);
  return {
    host,
    /** The bytes of each answer so far. */
    answers: () =>
      [...readFileSync(`${folder}/log`, 'utf8').matchAll(/HTTP\/\S+" \d+ (\d+)/g)].map(([, bytes]) =>
        Number(bytes),
      ),
    stop: () => stop(program),
  };
}

/** `front.meddle(request, response, pass)` may answer, or call `pass`, with a function that sends the registry's body. */
export async function inFrontOf(t, registry) {
  const front = await serve(t, (request, response) => {
    const pass = (deliver = (body) => response.end(body)) => {
      const { method, headers } = request;
      const onward = send(`http://${registry.host}${request.url}`, { method, headers }, async (answer) => {
        const body = Buffer.concat(await answer.toArray());
        front.bytes += body.length;
        response.writeHead(answer.statusCode, answer.headers);
        deliver(body);
      });
      request.pipe(onward.on('error', () => response.destroy()));
    };
    if (front.meddle) front.meddle(request, response, pass);
    else pass();
  });
  // A greeting of TLS gets the answer that a real server gives it.
  front.server.on('clientError', (_, socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'));
  return Object.assign(front, { host: new URL(front.url).host, bytes: 0 });
}
