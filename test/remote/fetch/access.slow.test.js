// Proxies and logins. Loopback has no proxy, so a mirror behind one has a reserved name that only our proxy sees.
import test from 'ava';
import { checkedObjects } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { published } from '../../helpers/published.js';
import { NO_PROXIES, serve, serveSocks, tunnel } from '../../helpers/servers.js';

const MIRROR = 'http://mirror.test';
const PROXY_VARIABLES = Object.keys(NO_PROXIES).filter((name) => !/^no_/i.test(name));

const basic = (bytes) => `Basic ${Buffer.from(bytes, 'latin1').toString('base64')}`;
const withLogin = (url, login) => url.replace('//', `//${login}@`);
const redirect = (to) => (request, response) =>
  response.writeHead(302, { location: to + new URL(request.url, to).pathname }).end();

/** `attempt` fetches one object into a new store, and gives "ok" or the failure. */
async function setUp(t) {
  const { w, objects, honest } = await published(t, 1);
  let count = 0;
  const attempt = async (from, env, flags = '--retries 0') => {
    const store = `store${count++}`;
    const result = await w.json(`cfs store fetch ${store} image --from ${from} ${flags}`, { env });
    t.notRegex(JSON.stringify(result), /hush/);
    t.deepEqual(checkedObjects(w.path(store)), result.ok ? objects : []);
    return result.failures[0]?.message ?? 'ok';
  };
  return { w, honest, attempt };
}

async function certify(w) {
  await w.ok(
    'openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1,IP:192.0.2.1,DNS:mirror.test',
  );
  return {
    tls: { key: w.read('key'), cert: w.read('cert') },
    trust: { NODE_EXTRA_CA_CERTS: w.path('cert') },
  };
}

test('a login is sent as bytes, to a mirror and to a proxy, and either half may be empty', async (t) => {
  const { honest, attempt } = await setUp(t);
  let headers;
  const server = await serve(t, (request, response) => {
    headers = request.headers;
    honest(request, response);
  });
  for (const [written, sent] of [
    [':hush', ':hush'],
    ['u', 'u:'],
    ['é%40:%ff%zz%u0041', '\xc3\xa9@:\xff%zz%u0041'],
  ]) {
    t.is(await attempt(withLogin(MIRROR, written), { all_proxy: withLogin(server.url, written) }), 'ok');
    t.deepEqual([headers.authorization, headers['proxy-authorization']], [basic(sent), basic(sent)]);
  }
});

test('a redirect has its own login and its own choice of proxy', async (t) => {
  const { honest, attempt } = await setUp(t);
  const last = await serve(t, honest);
  const middle = await serve(t, redirect(last.url));
  const proxy = await serve(t, redirect(withLogin(middle.url, 'b:hush')));
  t.is(await attempt(withLogin(MIRROR, 'a:hush'), { http_proxy: proxy.url }), 'ok');
  t.deepEqual(
    [proxy, middle, last].map(({ requests }) => requests.map(({ authorization }) => authorization)),
    [[basic('a:hush')], [basic('b:hush')], [undefined]],
  );
});

test('a mirror on loopback is reached directly, whichever variable names a proxy', async (t) => {
  const { honest, attempt } = await setUp(t);
  const [origin, proxy] = [await serve(t, honest), await serve(t, honest)];
  for (const variable of PROXY_VARIABLES)
    t.is(await attempt(withLogin(origin.url, 'u:hush'), { [variable]: proxy.url }), 'ok');
  t.deepEqual([origin.requests.length, proxy.connections], [6, 0]);
});

test('401 and 407 say whose login is lacking or wrong', async (t) => {
  const { w, attempt } = await setUp(t);
  const { url } = await serve(t, (request, response) =>
    response.writeHead(request.url[0] === '/' ? 401 : 407).end(),
  );
  const other = await serve(t, redirect(url));
  t.regex(await attempt(url), /401: it wants a login/);
  t.regex(await attempt(withLogin(url, 'u:hush')), /401: it refuses the login/);
  t.regex(await attempt(url, { CFS_FETCH_TOKEN: 'hush' }), /401: it refuses the token/);
  t.regex(await attempt(withLogin(other.url, 'u:hush')), /401: it redirects to .* a login of its own/);
  t.regex(await attempt(MIRROR, { http_proxy: url }), /407: the proxy wants a login.* in http_proxy/);
  t.regex(
    await attempt(MIRROR, { http_proxy: withLogin(url, 'u:hush') }),
    /407: the proxy refuses the login/,
  );
  const { stderr } = await w.fails(
    'cfs store fetch store image --from u:hush@127.0.0.1/x',
    2,
    /--from takes/,
  );
  t.notRegex(stderr, /hush/);
});

test('a proxy that cannot be used matters only when it is needed', async (t) => {
  const { w, honest, attempt } = await setUp(t);
  const { url } = await serve(t, honest);
  const bad = withLogin(url, 'u:hush').replace('http', 'socks4');
  t.is(await attempt(MIRROR, { http_proxy: url, https_proxy: bad }), 'ok');
  t.is(await attempt(url, { http_proxy: bad }), 'ok');
  t.is(await attempt(`origin --from ${MIRROR}`, { http_proxy: bad }), 'ok');
  const other = await serve(t, redirect('https://mirror.test'));
  t.regex(await attempt(other.url, { https_proxy: bad }), /redirects to .* https_proxy names a socks4 proxy/);
  await w.fails(`cfs store fetch store image --from ${MIRROR}`, 2, /http_proxy names a socks4 proxy/, {
    env: { http_proxy: bad },
  });
});

test('SOCKS 5 carries names, addresses and logins', async (t) => {
  const { honest, attempt } = await setUp(t);
  const { port } = new URL((await serve(t, honest)).url);
  const { at, addresses } = await serveSocks(t, 'u@:hush');
  const through = (proxy, host = 'mirror.test') =>
    attempt(`http://${host}:${port}`, { all_proxy: proxy + at });
  t.is(await through('socks5h://u%40:hush@'), 'ok');
  t.is(await through('socks5://u%40:hush@', '192.0.2.1'), 'ok');
  t.is(await through('socks5h://u%40:hush@', '[2001:db8::1]'), 'ok');
  t.deepEqual(addresses, [
    `030b${Buffer.from('mirror.test').toString('hex')}`,
    '01c0000201',
    `0420010db8${'1'.padStart(24, '0')}`,
  ]);
  t.regex(await through('socks5h://'), /the proxy wants a login/);
  t.regex(await through('socks5h://x:hush@'), /the proxy refuses the login/);
});

needs('openssl')('HTTPS goes through each kind of proxy, and its certificate is still checked', async (t) => {
  const { w, honest, attempt } = await setUp(t);
  const { tls, trust } = await certify(w);
  const origin = await serve(
    t,
    (request, response) => {
      t.is(request.headers['proxy-authorization'], undefined);
      honest(request, response);
    },
    tls,
  );
  const [plain, secure, socks] = [await serve(t, honest), await serve(t, honest, tls), await serveSocks(t)];
  const tunnels = [];
  for (const { server } of [plain, secure])
    server.on('connect', ({ url, headers }, socket) => {
      if (headers['proxy-authorization'] !== basic(':hush')) return socket.end('HTTP/1.1 407 No\r\n\r\n');
      tunnels.push(url);
      socket.write('HTTP/1.1 200 OK\r\nVia: test\r\n\r\n');
      tunnel(socket, new URL(origin.url).port);
    });
  const proxies = [withLogin(plain.url, ':hush'), withLogin(secure.url, ':hush'), `socks5://${socks.at}`];
  const behindProxy = (host) => origin.url.replace('127.0.0.1', host);
  const mirror = behindProxy('192.0.2.1');
  for (const proxy of proxies) t.is(await attempt(mirror, { ...trust, https_proxy: proxy }), 'ok');
  t.deepEqual([tunnels, socks.addresses], [Array(2).fill(new URL(mirror).host), ['01c0000201']]);
  t.is(await attempt(behindProxy('mirror.test'), { ...trust, https_proxy: proxies[0] }), 'ok');
  t.is(await attempt(MIRROR, { ...trust, http_proxy: secure.url }), 'ok');
  t.is(secure.requests.length, 1);

  t.regex(await attempt(mirror, { ...trust, https_proxy: plain.url }), /407: the proxy wants a login/);
  t.regex(await attempt(mirror, { https_proxy: proxies[0] }), /self.signed/);
  t.regex(await attempt(MIRROR, { http_proxy: secure.url }), /self.signed/);
  const misnamed = behindProxy('other.test');
  t.regex(await attempt(misnamed, { ...trust, https_proxy: proxies[0] }), /does not match/);
});

test('a tunnel that is refused, cut or never opened is a failure that names the proxy', async (t) => {
  const { honest, attempt } = await setUp(t);
  const { server, url } = await serve(t, honest);
  for (const [pattern, answer, seconds = 600] of [
    [/HTTP 403: the proxy opens no tunnel/, (socket) => socket.end('HTTP/1.1 403 No\r\n\r\n')],
    [/the connection was cut/, (socket) => socket.end('HTTP/1.')],
    [/timed out/, (socket) => t.teardown(() => socket.destroy()), 2],
  ]) {
    server.once('connect', (_, socket) => answer(socket.on('error', () => {})));
    const message = await attempt(
      'https://mirror.test',
      { https_proxy: url },
      `--retries 0 --timeout ${seconds}`,
    );
    t.regex(message, pattern);
    t.true(message.endsWith(`(through the proxy ${url} in https_proxy)`));
  }
});
