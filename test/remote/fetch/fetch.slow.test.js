import { gzipSync } from 'node:zlib';
import test from 'ava';
import { checkedObjects, noise, objectOf, verity } from '../../helpers/data.js';
import { needs } from '../../helpers/needs.js';
import { published } from '../../helpers/published.js';
import { serve, startNginx } from '../../helpers/servers.js';
import { ROOT_LINE } from '../../helpers/vectors.js';
import { workspace } from '../../helpers/workspace.js';
import { until } from '../../helpers/until.js';

needs('nginx')('from nginx, a fetch gets everything once, and then only what changed', async (t) => {
  const { w, objects } = await published(t, 60);
  const nginx = await startNginx(w.path('nginx'), w.path('origin'));
  t.teardown(nginx.stop);
  const fetch = `cfs store fetch store image --from ${nginx.url}`;
  const size = 60 * 5000 + (59 * 60) / 2;
  t.like(await w.json(`${fetch} --dry-run`), {
    missing: { objects: 60, bytes: size },
    fetched: { objects: 0 },
    exitCode: 0,
  });
  t.false(w.exists('store'));
  t.like(await w.json(fetch), { fetched: { objects: 60, bytes: size }, exitCode: 0 });
  t.deepEqual(checkedObjects(w.path('store')), objects);

  w.write('tree/d0/f0', noise(2 ** 21));
  await w.ok('cfs build tree image --store origin');
  t.like(await w.json(fetch), { fetched: { objects: 1, bytes: 2 ** 21 }, present: 59 });
  await w.ok('cfs verify image --store store');
  await nginx.stop();
  t.is(w.text('nginx/access.log').trim().split('\n').length, 61);
});

const FAULTS = [
  [/HTTP 404/, (response) => response.writeHead(404).end('no')],
  [/HTTP 500/, (response) => response.writeHead(500).end()],
  [
    /HTTP 429, asking for a pause of 9999 s/,
    (response) => response.writeHead(429, { 'retry-after': 9999 }).end(),
  ],
  [/timed out/, () => {}],
  [/timed out/, (response, data) => response.write(data.subarray(0, 100))],
  [
    /connection was cut/,
    (response, data) =>
      response
        .writeHead(200, { 'content-length': data.length })
        .write(data.subarray(0, 100), () => response.destroy()),
  ],
  [/ended after 100 of/, (response, data) => response.writeHead(200).end(data.subarray(0, 100))],
  [/another digest/, (response, data) => response.end(Buffer.from(data).fill(0, 50, 60))],
  [/it has 3 bytes/, (response) => response.end('404')],
  [
    /it has more than/,
    (response, data) =>
      response.on('drain', () => response.write(data)).write(Buffer.concat(Array(50).fill(data))),
  ],
  [
    /HTTP 403/,
    (response, data) =>
      response
        .writeHead(403)
        .on('drain', () => response.write(data))
        .write(Buffer.concat(Array(50).fill(data))),
  ],
  [
    /Content-Encoding "gzip"/,
    (response, data) => response.setHeader('content-encoding', 'gzip').end(gzipSync(data)),
  ],
  [
    /Content-Encoding "br"/,
    (response, data) => response.writeHead(200, { 'content-encoding': 'br' }).end(data.subarray(9)),
  ],
  [
    /Content-Encoding "odd"/,
    (response, data) => response.setHeader('content-encoding', 'odd').end(Buffer.from(data).reverse()),
  ],
  [
    /Transfer-Encoding "gzip"/,
    (response, data) => response.writeHead(200, { 'transfer-encoding': 'gzip, chunked' }).end(gzipSync(data)),
  ],
  [/HTTP 404$/, (response) => response.writeHead(404, { 'content-encoding': 'gzip' }).end(gzipSync('no'))],
  [/too many redirects/, (response) => response.writeHead(302, { location: response.req.url }).end()],
];

// A test with a short time-out runs alone, because the others would hold up its server.
test.serial(
  'a faulty server never gets a bad object stored, all are listed, and a second run resumes',
  async (t) => {
    const { w, objects, dataOf, honest } = await published(t, FAULTS.length + 5);
    let isFaulty = true;
    const server = await serve(t, (request, response) => {
      const fault = isFaulty && FAULTS[objects.indexOf(request.url.slice(1))];
      return fault ? fault[1](response, dataOf(request)) : honest(request, response);
    });
    const fetch = `cfs store fetch store image --from ${server.url} --retries 1`;
    const { failures, exitCode } = await w.json(`${fetch} --timeout 2`);
    t.is(exitCode, 1);
    t.deepEqual(
      failures.map(({ object }) => object),
      objects.slice(0, FAULTS.length),
    );
    failures.forEach(({ message, object, affected }, index) => {
      t.regex(message, FAULTS[index][0]);
      t.is(objectOf(w.read(`tree${affected[0].paths[0]}`)), object);
    });
    t.deepEqual(checkedObjects(w.path('store')), objects.slice(FAULTS.length));
    t.false(w.list('store').some((name) => name.startsWith('.')));

    isFaulty = false;
    server.requests.length = 0;
    await w.ok(fetch);
    t.deepEqual([checkedObjects(w.path('store')), server.requests.length], [objects, FAULTS.length]);
  },
);

test('passing faults are retried, and not before Retry-After', async (t) => {
  const { w, objects, honest } = await published(t, 1);
  const answers = [
    (response) => response.writeHead(503).end(),
    (response) => response.destroy(),
    (response) => response.writeHead(429, { 'retry-after': 3 }).end(),
  ];
  const server = await serve(t, (request, response) =>
    answers.length > 0 ? answers.shift()(response) : honest(request, response),
  );
  await w.ok(`cfs store fetch store image --from ${server.url}`);
  t.deepEqual(checkedObjects(w.path('store')), objects);
  t.true(server.requests[3].at - server.requests[2].at >= 3000);
});

test('a pause that a server asks for keeps its length when the clock is set back', async (t) => {
  const { w, honest } = await published(t, 2);
  // The clock goes back as the first pause begins.
  w.write(
    'clock.cjs',
    `const [now, fs] = [Date.now, require('node:fs')];
      const timers = require('node:timers/promises'), pause = timers.setTimeout;
      timers.setTimeout = (...args) => {
        fs.writeFileSync('is-set', '');
        Date.now = () => now() - 3600_000;
        return pause(...args);
      };`,
  );
  const server = await serve(t, (request, response) => {
    if (server.requests.length > 1) return honest(request, response);
    response.writeHead(429, { 'retry-after': 3 }).end();
  });
  await w.ok(`cfs store fetch store image --from ${server.url} --concurrency 1`, {
    env: { NODE_OPTIONS: '--require ./clock.cjs' },
    timeout: 120_000,
  });
  t.true(w.exists('is-set'));
  t.true(server.requests[1].at - server.requests[0].at >= 3000);
});

test('connections are reused and bounded', async (t) => {
  const { w, honest } = await published(t, 60);
  const server = await serve(t, (request, response) => setTimeout(honest, 5, request, response));
  await w.ok(`cfs store fetch store image --from ${server.url} --concurrency 3`);
  t.deepEqual([server.requests.length, server.connections], [60, 3]);
});

test('mirrors are tried in order, and one that is down is soon left alone', async (t) => {
  const { w, objects } = await published(t, 80);
  const down = await serve(t, (_, response) => response.writeHead(500).end());
  await w.sh(
    `cp -r origin partial; rm partial/${objects[0]}; printf X | dd of=partial/${objects[1]} conv=notrunc status=none; ln -sf $PWD/origin/${objects[2]} partial/${objects[2]}`,
  );
  const fetch = `cfs store fetch store image --retries 0 --from ${down.url} --from partial`;
  t.like(await w.json(fetch), {
    fetched: { objects: 77 },
    failures: [{ object: objects[0] }, { object: objects[1] }, { object: objects[2] }],
  });
  t.true(down.requests.length < 50);
  await w.ok(`${fetch} --from origin`);
  t.deepEqual(checkedObjects(w.path('store')), objects);
});

test('the token goes to the first origin only, and no secret is printed', async (t) => {
  const { w, objects, honest } = await published(t, 2);
  const other = await serve(t, (request, response) =>
    request.url.includes(objects[0]) ? honest(request, response) : response.writeHead(404).end(),
  );
  const first = await serve(t, (request, response) =>
    response.writeHead(307, { location: other.url + request.url.split('?')[0] }).end(),
  );
  const { all, exitCode } = await w.run(
    `cfs store fetch store image --from ${first.url}/base?key=hush --from ${other.url}`,
    { all: true, env: { CFS_FETCH_TOKEN: 'hush-token', DEBUG: '*' } },
  );
  t.is(exitCode, 1);
  t.notRegex(all, /hush/);
  t.deepEqual(
    first.requests.map(({ url, authorization }) => `${url} ${authorization}`).sort(),
    objects.map((name) => `/base/${name}?key=hush Bearer hush-token`),
  );
  t.deepEqual(
    other.requests.map(({ authorization }) => authorization),
    [undefined, undefined, undefined],
  );
});

test('the proxy variables are honoured', async (t) => {
  const { w, honest } = await published(t, 2);
  const proxy = await serve(t, honest);
  await w.ok('cfs store fetch store image --from http://mirror.test', {
    env: { http_proxy: proxy.url, no_proxy: 'other.test' },
  });
  t.deepEqual(
    proxy.requests.map(({ url }) => new URL(url).origin),
    ['http://mirror.test', 'http://mirror.test'],
  );
});

test.serial('a proxy may lack its scheme, and one that stalls times out', async (t) => {
  const { w } = await published(t, 1);
  const proxy = await serve(t, () => {});
  const env = { http_proxy: proxy.url.replace('http://', '') };
  const { failures } = await w.json(
    'cfs store fetch store image --from http://mirror.test --timeout 1 --retries 0',
    { env },
  );
  t.regex(failures[0].message, /timed out/);
  t.is(proxy.requests.length, 1);
});

test('a mirror that fails or asks for a pause is not waited for while another answers', async (t) => {
  const { w, objects, honest } = await published(t, 4);
  const failing = await serve(t, (_, response) => response.writeHead(500).end());
  const pausing = await serve(t, (_, response) => response.writeHead(429, { 'retry-after': 290 }).end());
  const good = await serve(t, honest);
  await w.ok(
    `cfs store fetch store image --concurrency 1 --from ${failing.url} --from ${pausing.url} --from ${good.url}`,
  );
  t.deepEqual(
    [checkedObjects(w.path('store')), failing.requests.length, pausing.requests.length],
    [objects, 4, 1],
  );
});

test.serial('an error page that trickles in for ever is given up', async (t) => {
  const { w } = await published(t, 1);
  const server = await serve(t, (_, response) => {
    const timer = setInterval(() => response.write('x'), 100);
    response.writeHead(404).on('close', () => clearInterval(timer));
  });
  const { failures } = await w.json(`cfs store fetch store image --from ${server.url} --timeout 1`);
  t.regex(failures[0].message, /HTTP 404/);
});

test('an interrupted fetch keeps what has arrived', async (t) => {
  const { w, honest } = await published(t, 10);
  const server = await serve(
    t,
    (request, response) => server.requests.length <= 4 && honest(request, response),
  );
  const fetching = w.run(`cfs store fetch store image --from ${server.url} --concurrency 1`);
  await until(() => server.requests.length >= 5);
  fetching.kill('SIGINT');
  t.is((await fetching).signal, 'SIGINT');
  t.is(checkedObjects(w.path('store')).length, 4);
  t.false(w.list('store').some((name) => name.startsWith('.')));
});

test('finished objects get their names while another download hangs', async (t) => {
  const { w, objects, honest } = await published(t, 4);
  const held = [];
  const server = await serve(t, (...exchange) =>
    exchange[0].url.endsWith(objects[0]) ? held.push(exchange) : honest(...exchange),
  );
  let isOver = false;
  const fetching = w
    .run(`cfs store fetch store image --from ${server.url} --timeout 60 --retries 0`)
    .finally(() => (isOver = true));
  await until(() => isOver || objects.slice(1).every((name) => w.exists(`store/${name}`)));
  honest(...held[0]);
  t.is((await fetching).exitCode, 0);
  t.deepEqual(checkedObjects(w.path('store')), objects);
});

test('right data is taken, whatever encoding it is labelled with', async (t) => {
  const { w, objects, dataOf } = await published(t, 1);
  const server = await serve(t, (request, response) =>
    response.setHeader('content-encoding', 'gzip').end(dataOf(request)),
  );
  await w.ok(`cfs store fetch store image --from ${server.url}`);
  t.deepEqual(checkedObjects(w.path('store')), objects);
});

test('a file with no digest, or one that names another object, is reported and not fetched', async (t) => {
  const w = workspace(t);
  const [data, victim] = [noise(100), objectOf(noise(200))];
  w.write(`origin/${victim}`, data);
  w.write('origin/plain', data);
  w.write(
    'dump',
    `${ROOT_LINE}/none 100 100644 1 0 0 0 0.0 plain - -\n/poison 100 100644 1 0 0 0 0.0 ${victim} - ${verity(data)}\n`,
  );
  await w.ok('cfs build dump image');
  const { failures, exitCode } = await w.json('cfs store fetch store image --from origin');
  t.deepEqual(
    [exitCode, failures.map(({ affected }) => affected[0].paths), w.list('store')],
    [1, [['/none'], ['/poison']], []],
  );
});
