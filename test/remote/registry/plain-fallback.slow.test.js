// When a registry that registries.conf calls insecure is asked in plain HTTP. A proxy on loopback stands for its ports.
import test from 'ava';
import { mockRegistry, refusal } from '../../helpers/mock-registry.js';
import { needs } from '../../helpers/needs.js';
import { tunnel } from '../../helpers/servers.js';
import { certificate, CONTAINERS, isolated } from '../../helpers/registry-setting.js';

const HOST = 'registry.test';
const NAME = `docker://${HOST}/os/app:v1`;
const LOGIN = btoa('user:password');
const FATAL_ALERT = Buffer.from([21, 3, 3, 0, 2, 2, 40]);

const wantsLogin = ({ headers }) =>
  headers.authorization === `Basic ${LOGIN}`
    ? undefined
    : refusal(401, 'UNAUTHORIZED', '', { 'www-authenticate': 'Basic realm="test"' });
const refuse = (status) => (socket) => socket.end(`HTTP/1.1 ${status} No\r\n\r\n`);
const hasLoggedIn = ({ calls }) =>
  calls.splice(0).some(({ kind, headers }) => kind === 'manifest' && headers.authorization !== undefined);

/** The proxy answers plain requests itself, with `habit`, and gives each CONNECT to `onConnect`. */
async function behindProxy(t, w, { habit, onConnect, isInsecure = true }) {
  const proxy = await mockRegistry(t, { habit });
  proxy.server.on('connect', (_, socket) => onConnect(socket.on('error', () => {})));
  w.env.http_proxy = w.env.https_proxy = proxy.url;
  w.write(`${CONTAINERS}/registries.conf`, `[[registry]]\nlocation = "${HOST}"\ninsecure = ${isInsecure}`);
  w.write('auth.json', JSON.stringify({ auths: { [HOST]: { auth: LOGIN } } }));
  return proxy;
}

const TLS_FAULTS = {
  'the proxy forbids the tunnel': refuse(403),
  'the proxy finds port 443 closed': refuse(503),
  'port 443 refuses the handshake': (socket) => {
    socket.once('data', () => socket.end(FATAL_ALERT)).write('HTTP/1.1 200 OK\r\n\r\n');
  },
};

for (const [title, onConnect] of Object.entries(TLS_FAULTS)) {
  needs('skopeo')(`as in skopeo, an insecure registry gets plain HTTP if ${title}`, async (t) => {
    const w = isolated(t);
    const proxy = await behindProxy(t, w, { habit: wantsLogin, onConnect });
    for (const program of ['skopeo inspect --raw', 'cfs digest --retries 0']) {
      const { stderr } = await w.run(`${program} ${NAME}`);
      t.true(hasLoggedIn(proxy), `${program}: ${stderr}`);
    }
  });

  test(`any other registry gets no plain HTTP if ${title}`, async (t) => {
    const w = isolated(t);
    const proxy = await behindProxy(t, w, { habit: wantsLogin, onConnect, isInsecure: false });
    await w.fails(`cfs digest --retries 0 ${NAME}`, 2, /opens no tunnel|TLS with registry\.test failed/);
    t.deepEqual(proxy.calls, []);
  });
}

test('a plain registry behind a proxy that forbids tunnels gets its retries', async (t) => {
  const w = isolated(t);
  const habit = (call) => (proxy.calls.length === 1 ? { status: 503 } : wantsLogin(call));
  const proxy = await behindProxy(t, w, { habit, onConnect: refuse(403) });
  await w.fails(`cfs digest ${NAME}`, 2, /MANIFEST_UNKNOWN/);
  t.true(hasLoggedIn(proxy));
});

const PORT_80 = {
  'is closed': () => ({ status: 503 }),
  'is forbidden': () => ({ status: 403 }),
  'has another web site': () => ({ status: 404 }),
  'redirects to HTTPS': ({ path }) => ({ status: 301, headers: { location: `https://${HOST}${path}` } }),
};

for (const [title, habit] of Object.entries(PORT_80))
  needs('openssl')(`one cut connection does not end the use of TLS, where port 80 ${title}`, async (t) => {
    const w = isolated(t);
    await certificate(w, 'tls');
    const tls = { key: w.read('tls.key'), cert: w.read('tls.crt') };
    const registry = await mockRegistry(t, { habit: wantsLogin, tls });
    let tunnels = 0;
    const onConnect = (socket) => {
      if (tunnels++ === 0) return socket.destroy();
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      tunnel(socket, registry.server.address().port);
    };
    const proxy = await behindProxy(t, w, { habit, onConnect });
    await w.fails(`cfs digest ${NAME}`, 2, /MANIFEST_UNKNOWN/);
    t.true(hasLoggedIn(registry));
    t.false(proxy.calls.some(({ headers }) => headers.authorization));
  });
