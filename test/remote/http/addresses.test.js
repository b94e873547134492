// Connecting to a host that has several addresses.
import dns from 'node:dns/promises';
import { syncBuiltinESMExports } from 'node:module';
import { mock } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import test from 'ava';
import { connectToAny } from '../../../dist/remote/http/addresses.js';
import { HttpClient } from '../../../dist/remote/http/client.js';
import { NO_PROXIES, serve, serveSocks } from '../../helpers/servers.js';

for (const name of Object.keys(NO_PROXIES)) delete process.env[name];

/** Each host has these addresses, until the test ends. */
function resolveTo(t, addresses) {
  const { lookup } = dns;
  dns.lookup = async () => addresses.map((address) => ({ address, family: address.includes(':') ? 6 : 4 }));
  syncBuiltinESMExports();
  t.teardown(() => {
    dns.lookup = lookup;
    syncBuiltinESMExports();
  });
}

/** Connects on a clock that the test moves, with attempts that the test ends. Nothing is sent. */
async function race(t, addresses, timeLimit) {
  resolveTo(t, addresses);
  mock.timers.enable({ apis: ['setTimeout'] });
  t.teardown(() => mock.timers.reset());
  const state = { attempts: [], outcome: undefined };
  const attempt = (address, signal) =>
    new Promise((resolve, reject) => state.attempts.push({ address, signal, resolve, reject }));
  const note = (outcome) => (state.outcome = outcome);
  connectToAny('host.test', { timeLimit, signal: new AbortController().signal }, attempt).then(note, note);
  state.pass = async (milliseconds) => {
    await turn();
    for (let count = 0; count < milliseconds; count++) mock.timers.tick(1);
    await turn();
  };
  await state.pass(0);
  return state;
}

const failure = (code) => Object.assign(new Error(code), { code });

for (const winner of [0, 1])
  test.serial(`address ${winner + 1} of two may connect late, and the other attempt is ended`, async (t) => {
    const state = await race(t, ['127.0.0.1', '127.0.0.2'], 30_000);
    await state.pass(29_000);
    state.attempts[winner].resolve('socket');
    await state.pass(0);
    t.is(state.outcome, 'socket');
    t.deepEqual(
      state.attempts.map(({ signal }) => signal.aborted),
      [winner === 1, winner === 0],
    );
  });

test.serial('many silent addresses are all tried, within one time limit', async (t) => {
  const addresses = Array.from({ length: 20 }, (_, at) => `127.0.0.${at + 1}`);
  const state = await race(t, addresses, 1000);
  await state.pass(999);
  t.deepEqual([state.attempts.map(({ address }) => address), state.outcome], [addresses, undefined]);
  await state.pass(1);
  t.is(state.outcome.message, 'timed out');
  t.true(state.attempts.every(({ signal }) => signal.aborted));
});

test.serial('after a refusal the other family is tried at once', async (t) => {
  const state = await race(t, ['::1', '::2', '127.0.0.1'], 30_000);
  state.attempts[0].reject(failure('ECONNREFUSED'));
  await state.pass(0);
  t.deepEqual(
    state.attempts.map(({ address }) => address),
    ['::1', '127.0.0.1'],
  );
});

test.serial("the kernel's own time limit does not cut ours short", async (t) => {
  const state = await race(t, ['127.0.0.1'], 300_000);
  state.attempts[0].reject(failure('ETIMEDOUT'));
  await state.pass(0);
  state.attempts[1].resolve('socket');
  await state.pass(0);
  t.is(state.outcome, 'socket');
});

async function statusOf(t, url, proxy) {
  if (proxy) process.env.http_proxy = proxy;
  const client = new HttpClient({}, { connections: 1 });
  t.teardown(() => delete process.env.http_proxy);
  t.teardown(() => client.close());
  return (await client.send(new URL(url), { method: 'GET' })).status;
}

for (const way of ['directly', 'as an HTTP proxy', 'as a SOCKS proxy'])
  test.serial(`a host is reached at its second address ${way}`, async (t) => {
    const [{ url }, socks] = [await serve(t, (_, response) => response.end()), await serveSocks(t)];
    resolveTo(t, ['127.0.0.2', '127.0.0.1']);
    const named = (text) => text.replace('127.0.0.1', 'host.test');
    const proxy = { 'as an HTTP proxy': named(url), 'as a SOCKS proxy': `socks5://${named(socks.at)}` }[way];
    t.is(await statusOf(t, named(url), proxy), 200);
  });

test.serial('socks5, unlike socks5h, looks a name up on this machine, and prefers IPv4', async (t) => {
  const [{ url }, { at, addresses }] = [await serve(t, (_, response) => response.end()), await serveSocks(t)];
  resolveTo(t, ['::1', '127.0.0.1']);
  t.is(await statusOf(t, url.replace('127.0.0.1', 'host.test'), `socks5://${at}`), 200);
  t.is(addresses[0], '017f000001');
});

test.serial('a failure names each address', async (t) => {
  const { port } = new URL((await serve(t, () => {})).url);
  resolveTo(t, ['127.0.0.2', '127.0.0.3']);
  await t.throwsAsync(statusOf(t, `http://host.test:${port}`), {
    message: /ECONNREFUSED 127\.0\.0\.2.*ECONNREFUSED 127\.0\.0\.3/,
  });
});
